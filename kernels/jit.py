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

_unregistered_kernels: list[Callable[..., Any]] = []
_large_kernels: set[Callable[..., Any]] = set()
_compile_listeners: list[Callable[[], None]] = []
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Make `function` callable from compiled code. A kernel may not allocate memory."""
    _unregistered_kernels.append(function)
    return function


def large_kernel(function: F) -> F:
    """Mark a kernel that is called, and not copied into each caller, which shortens compiling."""
    _large_kernels.add(function)
    return kernel(function)


def compiled(function: F) -> F:
    """Return the machine code for a fully annotated kernel, from the disk cache if it is there."""
    return cast(F, _compile(function))


def on_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile and not just load."""
    _compile_listeners.append(listener)


@functools.cache
def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    from rotorloop.kernels import lowering

    with _lock:
        while ELEMENTWISE_TYPES:
            lowering.register_elementwise(ELEMENTWISE_TYPES.pop())
        while _unregistered_kernels:
            new = _unregistered_kernels.pop()
            lowering.register(new, inline=new not in _large_kernels)
        cache = cache_home() / f"kernels-{source_hash()}"
        return lowering.build(function, cache, announce_compiling)


def announce_compiling() -> None:
    """Call the listeners that `on_compile` registered, and remove them."""
    while _compile_listeners:
        _compile_listeners.pop()()
