"""Kills and freezes each process, at start-up and in flight, under both clocks, and times it."""

import itertools
import os
import signal
import sys

from common import TESTS, scratch, summary_of, verdict

sys.path.append(str(TESTS))
from failures import VICTIMS, provoke

if __name__ == "__main__":
    with scratch() as folder:
        os.environ |= {"QT_QPA_PLATFORM": "offscreen", "TMPDIR": str(folder)}
        summary_of("fly", "--set", "duration=0.1")  # compiles
        for victim, how in itertools.product(VICTIMS, (signal.SIGKILL, signal.SIGSTOP)):
            cases = itertools.product((False, True), ("realtime", "lockstep"))
            slowest = max(provoke(victim, how, flying, clock, folder) for flying, clock in cases)
            verdict(f"{how.name} to the {victim}: the slowest of four, s", slowest, most=5)
