"""The exit statuses of the command line."""

from enum import IntEnum


class ExitStatus(IntEnum):
    SUCCESS = 0
    FLIGHT_FAILED = 1  # crashed, diverged, ended in a failsafe or exceeded a bound of [expect]
    BAD_INPUT = 2
    NODE_FAILED = 3
    INTERRUPTED = 130
