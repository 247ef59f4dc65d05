"""Kernels: functions that run as plain Python, or as machine code through `compiled`.

A kernel called from Python is ordinary Python, so a debugger can step through it. numba is
imported only when something is compiled, which keeps it out of the processes that never need it.
"""

import functools
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []
_listeners: list[Callable[[], None]] = []
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Make `function` callable from compiled code. It may not allocate."""
    _unregistered.append(function)
    return function


def seldom() -> None:
    """Marks a rare, slow branch, so that the compiler does not work out both sides and choose."""


def compiled(function: F) -> F:
    """The machine code for a fully annotated kernel, from the disk cache if it is there."""
    return cast(F, _compile(function))


def on_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile and not just load."""
    _listeners.append(listener)


def cache_home() -> Path:
    """The folder for everything that rotorloop builds on first use."""
    if chosen := os.environ.get("ROTORLOOP_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rotorloop"


def cached_copy(name: str, content: bytes) -> Path:
    """A file whose path stands for this content alone."""
    copy = cache_home() / "copies" / hashlib.sha256(content).hexdigest()[:16] / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    draft = copy.with_name(os.urandom(8).hex())  # another process may be reading the copy
    draft.write_bytes(content)
    return draft.replace(copy)


@functools.cache
def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    from rotorloop.geometry import lowering

    with _lock:
        while _unregistered:
            lowering.register(_unregistered.pop())
        cache = cache_home() / f"kernels-{source_hash()}"
        return lowering.build(function, cache, announce_compiling)


def announce_compiling() -> None:
    while _listeners:
        _listeners.pop()()


@functools.cache
def source_hash() -> str:
    """numba's cache misses a change to a callee in another file, so key it on all of them."""
    digest = hashlib.sha256()
    for package in ("geometry", "bus", "plant", "controller", "launch"):
        for path in sorted((Path(__file__).parent.parent / package).rglob("*.py")):
            source = path.read_bytes()
            if package == "geometry" or b"@kernel" in source or b"(Struct)" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
