"""Kernels: functions that run as plain Python, or as machine code through `compiled`.

A kernel called from Python is ordinary Python, so a debugger can step through it. numba is
imported only when something is compiled, which keeps it out of the processes that never need it.
"""

import enum
import functools
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rotorloop.kernels.cache import cache_home, compiler_hash
from rotorloop.kernels.foreign import FOREIGN_FUNCTIONS
from rotorloop.kernels.hints import ELEMENTWISE_TYPES

if TYPE_CHECKING:
    from rotorloop.kernels.building import MachineCode

F = TypeVar("F", bound=Callable[..., Any])


class Linkage(enum.Enum):
    """How compiled code calls a kernel."""

    INLINE = enum.auto()
    CALLED = enum.auto()
    SHARED = enum.auto()


KERNELS: dict[Callable[..., Any], Linkage] = {}

_unregistered_kernels: list[Callable[..., Any]] = []
_compile_listeners: list[Callable[[], None]] = []
_lock = threading.RLock()


def kernel(function: F) -> F:
    """Make `function` callable from compiled code. A kernel may not allocate memory."""
    return _declare(function, Linkage.INLINE)


def large_kernel(function: F) -> F:
    """Mark a kernel that is called, and not copied into each caller, which shortens compiling."""
    return _declare(function, Linkage.CALLED)


def shared_kernel(function: F) -> F:
    """Mark a kernel that is compiled and cached on its own, once for all its callers.

    Its arguments are converted to their annotated types.
    """
    return _declare(function, Linkage.SHARED)


def compiled(function: F) -> F:
    """Return the machine code for a fully annotated kernel, from the disk cache if it is there."""
    return cast(F, _compile(function).entry_point)


def address_of(function: Callable[..., Any]) -> int:
    """Return the address of a compiled kernel as a C function, for a `foreign` call."""
    return _compile(function).address


def on_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile and not just load."""
    _compile_listeners.append(listener)


def announce_compiling() -> None:
    """Call the listeners that `on_compile` registered, and remove them."""
    while _compile_listeners:
        _compile_listeners.pop()()


def _declare(function: F, linkage: Linkage) -> F:
    KERNELS[function] = linkage
    _unregistered_kernels.append(function)
    return function


@functools.cache
def _compile(function: Callable[..., Any]) -> "MachineCode":
    from rotorloop.kernels import building, calls, lowering
    from rotorloop.kernels.fingerprint import fingerprint

    with _lock:
        for kind in ELEMENTWISE_TYPES:
            lowering.register_elementwise(kind)
        while FOREIGN_FUNCTIONS:
            calls.register_foreign(FOREIGN_FUNCTIONS.pop())
        while _unregistered_kernels:
            new = _unregistered_kernels.pop()
            if KERNELS[new] is Linkage.SHARED:
                calls.register_shared(new)
            else:
                building.register(new, inline=KERNELS[new] is Linkage.INLINE)
        shared = {known for known, linkage in KERNELS.items() if linkage is Linkage.SHARED}
        digest, callees = fingerprint(function, KERNELS, shared)
        for callee in callees:
            calls.link(callee, address_of(callee))
        cache = cache_home() / f"kernels-{compiler_hash()}"
        return building.build(function, cache, digest, announce_compiling)
