"""The controllers that `--controller` can select, each behind the `Target` interface."""
