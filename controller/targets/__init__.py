"""Everything that `--controller` can name, behind one interface."""
