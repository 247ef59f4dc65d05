"""The command line, the process supervisor and the one-process runner."""
