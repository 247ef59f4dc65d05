"""Installs the hooks of counter.c in the emulator, and gives access to what they count."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from unicorn.arm_const import UC_ARM_REG_R0, UC_ARM_REG_SP
from unicorn.unicorn_py3.unicorn import uclib

from rotorloop.controller.firmware import toolchain
from rotorloop.controller.firmware.image import FLASH, Image
from rotorloop.controller.targets.base import ControllerError

MAX_INSTRUCTIONS = 50_000_000  # in one tick: half a second at 168 MHz; more is an endless loop

_MAX_DEPTH = 64  # as in counter.c
_POINTERS = ("stop", "read_register", "flash", "runs_data", "cost_data", "entry_data")
_WORDS = (
    "flash_size", "library_code", "own_code", "first_register", "sp_register", "stack_bottom",
    "lowest_sp", "sp_has_moved", "limit", "total", "user", "in_user", "in_library", "last",
    "last_user", "unaligned_pc", "unaligned_address", "depth",
)  # fmt: skip


def build_hooks() -> Path:
    return toolchain.build_helper(Path(__file__).with_suffix(".c"))


@functools.cache
def _hooks() -> ctypes.CDLL:
    return ctypes.CDLL(str(build_hooks()))


class Counter(ctypes.Structure):
    """The struct of counter.c. Its three arrays have an entry for each halfword of the flash."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in _POINTERS),
        *((name, ctypes.c_uint32) for name in _WORDS),
        ("returns", ctypes.c_uint32 * _MAX_DEPTH),
    )

    def __init__(self, cpu: Any, image: Image) -> None:
        self._flash = np.frombuffer(image.flash + bytes(4 + len(image.flash) % 2), "<u2")
        self.runs, self.library_cost = np.zeros((2, len(self._flash)), np.uint64)
        self.library_entry = np.zeros(len(self._flash), np.uint32)
        arrays = self._flash, self.runs, self.library_cost, self.library_entry
        super().__init__(
            *(ctypes.cast(f, ctypes.c_void_p) for f in (uclib.uc_emu_stop, uclib.uc_reg_read)),
            *(array.ctypes.data for array in arrays),
            flash_size=len(image.flash),
            library_code=image.library_code.start,
            own_code=image.library_code.stop,
            first_register=UC_ARM_REG_R0,
            sp_register=UC_ARM_REG_SP,
            stack_bottom=image.stack.start,
            lowest_sp=image.stack.stop,
            limit=MAX_INSTRUCTIONS,
            last=FLASH,
        )
        self._add_hook(
            cpu, unicorn.UC_HOOK_BLOCK, _hooks().on_block, range(FLASH, FLASH + len(image.flash))
        )
        if image.user_code:
            self._add_hook(cpu, unicorn.UC_HOOK_CODE, _hooks().on_instruction, image.user_code)

    def restart(self) -> None:
        """Start to count another tick."""
        self.total = self.user = self.depth = self.last_user = 0

    def forget(self) -> None:
        """Clear the profile."""
        self.runs[:] = self.library_cost[:] = 0

    def callers(self) -> list[int]:
        """Return an address in each call that has not returned, innermost first."""
        depths = range(self.depth - 1, max(self.depth - _MAX_DEPTH, 0) - 1, -1)
        return [self.returns[depth % _MAX_DEPTH] - 2 for depth in depths]

    def _add_hook(self, cpu: Any, kind: int, function: Any, code: range) -> None:
        # Unicorn's Python interface takes only Python hooks, so this goes to its C one.
        pointer, uint64 = ctypes.c_void_p, ctypes.c_uint64
        signature = (ctypes.c_int, pointer, pointer, ctypes.c_int, pointer, pointer, uint64, uint64)
        add_hook = ctypes.cast(uclib.uc_hook_add, ctypes.CFUNCTYPE(*signature))
        handle = ctypes.byref(pointer())
        if add_hook(cpu._uch, handle, kind, function, ctypes.addressof(self), code[0], code[-1]):
            raise ControllerError("this version of Unicorn cannot count instructions")
