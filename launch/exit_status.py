"""Exit statuses."""

from enum import IntEnum


class ExitStatus(IntEnum):
    FLOWN = 0
    NOT_AS_ASKED = 1  # crashed, diverged, ended in a failsafe or broke [expect]
    BAD_INPUT = 2
    NODE_FAILED = 3
    INTERRUPTED = 130
