"""Helpers for child processes: reporting a crash or a hang, and exiting with the parent."""

import faulthandler
import os
import signal
import threading
import time


def dump_stack_on_crash() -> None:
    """Make this process print its Python stack on a crash, and on SIGUSR1 (sent when it hangs)."""
    faulthandler.enable(2, all_threads=False)
    faulthandler.register(signal.SIGUSR1, 2, all_threads=False)


def die_with_parent() -> None:
    """Start a thread that ends this process when its parent has exited."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def describe_exit(code: int) -> str:
    """Describe how a process ended, from its exit status, which is negative for a signal."""
    if code >= 0:
        return f"died with exit status {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    return f"was killed by {name}" + (" (a segmentation fault)" if name == "SIGSEGV" else "")
