"""Kernels: functions that run as plain Python, or as machine code through `compiled`.

A kernel called from Python is ordinary Python, so a debugger can step through it. numba is
imported only when something is compiled, which keeps it out of the processes that never need it.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rotorloop.kernels.cache import cache_home, source_hash
from rotorloop.kernels.hints import ELEMENTWISE_TYPES

F = TypeVar("F", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []
_listeners: list[Callable[[], None]] = []
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Make `function` callable from compiled code. It may not allocate."""
    _unregistered.append(function)
    return function


def compiled(function: F) -> F:
    """The machine code for a fully annotated kernel, from the disk cache if it is there."""
    return cast(F, _compile(function))


def c_callback(function: Callable[..., Any], signature: str) -> Any:
    """`function` compiled for a C library to call. Keep the result while its `address` is used."""
    import numba

    return numba.cfunc(signature)(function)


def on_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile and not just load."""
    _listeners.append(listener)


@functools.cache
def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    from rotorloop.kernels import lowering

    with _lock:
        while ELEMENTWISE_TYPES:
            lowering.register_elementwise(ELEMENTWISE_TYPES.pop())
        while _unregistered:
            lowering.register(_unregistered.pop())
        cache = cache_home() / f"kernels-{source_hash()}"
        return lowering.build(function, cache, announce_compiling)


def announce_compiling() -> None:
    while _listeners:
        _listeners.pop()()
