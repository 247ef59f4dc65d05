"""Does for a user's controller, when its flight ends, what the exit of its own program would."""

import atexit
import contextlib
import ctypes
import functools
import gc
import io
import sys
import traceback
from collections.abc import Container, Iterator
from typing import Any

_BUFFERED_FILES = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)


@contextlib.contextmanager
def exit_handlers(modules: Container[str]) -> Iterator[None]:
    """Run, at the end of the block, the `atexit` handlers that `modules` register within it.

    Any other module's handlers wait for the process's exit.
    """
    handlers: list[functools.partial[Any]] = []
    originals: dict[str, Any] = {"register": atexit.register, "unregister": atexit.unregister}

    def register(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__") not in modules:
            return originals["register"](function, *arguments, **keywords)
        handlers.append(functools.partial(function, *arguments, **keywords))
        return function

    def unregister(function: Any, /) -> None:
        handlers[:] = [handler for handler in handlers if handler.func != function]
        originals["unregister"](function)

    vars(atexit).update(register=register, unregister=unregister)
    try:
        yield
    finally:
        vars(atexit).update(originals)
        while handlers:
            try:
                handlers.pop()()
            except (Exception, SystemExit):
                traceback.print_exc()


def collect_garbage() -> None:
    """Finalize the objects that are no longer in use, and lose nothing that they wrote to files."""
    # In a cycle, the collector may close a file's descriptor before it flushes the file's buffer.
    files = [each for each in gc.get_objects() if issubclass(type(each), _BUFFERED_FILES)]
    gc.collect()
    for file in files:
        with contextlib.suppress(OSError, ValueError):  # it may be closed
            if file.writable() and file.seekable():  # a pipe could block
                file.flush()


def flush_streams() -> None:
    """Flush Python's standard error, and every buffer of C's standard I/O in this process."""
    with contextlib.suppress(OSError, ValueError):  # it may be closed
        if sys.__stderr__:
            sys.__stderr__.flush()
    ctypes.CDLL(None).fflush(None)


def finalize_process() -> None:
    """Run the exit handlers of the libraries in use, in a process that `os._exit` will end."""
    atexit._run_exitfuncs()
    flush_streams()
