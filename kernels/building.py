"""Compiles one kernel with numba, or loads it from the cache."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba import extending
from numba.core import event

from rotorloop.kernels.foreign import as_callback, c_address
from rotorloop.kernels.lowering import numba_signature
from rotorloop.kernels.machine_code import MachineCodeCache

# No fastmath: every clock must round the same way.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


class MachineCode(NamedTuple):
    """A compiled kernel."""

    entry_point: Callable[..., Any]  # for Python
    address: int  # of the same as a C function
    owner: object  # keeps the code in memory


def register(function: Callable[..., Any], inline: bool) -> None:
    """Let compiled code call `function`, which is then compiled with each caller."""
    extending.register_jitable(
        no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline, **_OPTIONS
    )(function)


def build(
    function: Callable[..., Any], folder: Path, fingerprint: str, announce: Callable[[], None]
) -> MachineCode:
    """Compile `function` for its annotated types, or load it from the cache in `folder`."""
    if numba.config.DISABLE_JIT:
        callback = as_callback(function)
        return MachineCode(function, c_address(callback), callback)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = MachineCodeCache(folder, function.__name__, fingerprint)
    with event.install_listener("numba:compile", _CompileListener(announce)):
        # The entry point skips numba's dispatch on argument types; unboxing checks them.
        entry_point = dispatcher.compile(numba_signature(function))
    (result,) = dispatcher.overloads.values()
    address = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
    return MachineCode(entry_point, address, dispatcher)


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Calls `announce` when numba starts to compile."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce = announce

    def on_start(self, _: object) -> None:
        self.announce()

    def on_end(self, _: object) -> None:
        pass
