"""A child process in trouble: saying where and how, and never outliving its parent."""

import faulthandler
import os
import signal
import threading
import time


def dump_stack_on_crash() -> None:
    """This process prints its Python stack if it crashes, or is sent SIGUSR1 for hanging."""
    faulthandler.enable(2, all_threads=False)
    faulthandler.register(signal.SIGUSR1, 2, all_threads=False)


def die_with_parent() -> None:
    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def cause_of_death(code: int) -> str:
    """From an exit status, which is negative for a signal."""
    if code >= 0:
        return f"died with exit status {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    return f"was killed by {name}" + (" (a segmentation fault)" if name == "SIGSEGV" else "")
