"""Kills and freezes each process, at start-up and in flight, under both clocks, and times it."""

import itertools
import os
import signal
import sys

from common import TESTS, report_result, scratch_folder, summary_of

sys.path.append(str(TESTS))
from failures import VICTIMS, inject_failure

if __name__ == "__main__":
    with scratch_folder() as folder:
        os.environ |= {"QT_QPA_PLATFORM": "offscreen", "TMPDIR": str(folder)}
        summary_of("fly", "--set", "duration=0.1")  # compiles
        for victim, signal_number in itertools.product(VICTIMS, (signal.SIGKILL, signal.SIGSTOP)):
            cases = itertools.product((False, True), ("realtime", "lockstep"))
            slowest = max(
                inject_failure(victim, signal_number, flying, clock, folder)
                for flying, clock in cases
            )
            report_result(
                f"{signal_number.name} to the {victim}: the slowest of four, s", slowest, at_most=5
            )
