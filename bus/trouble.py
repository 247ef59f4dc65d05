"""Saying what became of a process."""

import faulthandler
import signal


def show_stack_on_trouble() -> None:
    """This process prints its Python stack if it crashes, or is sent SIGUSR1 for hanging."""
    faulthandler.enable(2, all_threads=False)
    faulthandler.register(signal.SIGUSR1, 2, all_threads=False)


def cause_of_death(code: int) -> str:
    """From an exit status, which is negative for a signal."""
    if code >= 0:
        return f"died with exit status {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    return f"was killed by {name}" + (" (a segmentation fault)" if name == "SIGSEGV" else "")
