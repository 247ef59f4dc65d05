"""The flight log: recording, writing, reading and exporting it."""
