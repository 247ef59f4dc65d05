"""The STM32F405 image, executed by Unicorn, with its instructions counted."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import uclib

from rotorloop.bus.messages import Command, Control, FirmwareSummary, Sensors
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.step import Core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.image import FLASH, RAM, read_image
from rotorloop.controller.targets.base import ControllerError, OurCore
from rotorloop.kernels.jit import c_callback
from rotorloop.scenario.model import Scenario

CLOCK = 168e6  # Hz
# An assumption: most instructions take 1 cycle, loads and taken branches 2 or 3, and a division
# or square root 14. It leaves out interrupts, and flash waits that the cache does not hide.
CYCLES_PER_INSTRUCTION = 1.6

_PAINT = 0xA5
_PERIPHERALS = ((0x4000_0000, 0x3_0000), (0xE000_E000, 0x1000))  # plain memory here
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)


def _count_block(_: Any, address: int, size: int, table: Any) -> None:
    """Unicorn calls this for each basic block; in Python it would cost more than a tick.

    table[0] is the count; then come the image's halfwords, each as its instruction's length.
    """
    at, end = 1 + (address - FLASH) // 2, 1 + (address + size - FLASH) // 2
    while at < end:
        at += table[at]
        table[0] += 1


class Emulator(OurCore):
    def __init__(self, elf: Path, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._image = image = read_image(elf)
        self._rate = scenario.controller.rate
        self._state, self._sensors, self._command = (
            Float32Copy(Core),
            Float32Copy(Sensors),
            Float32Copy(Command),
        )
        self._ticks = self._total = self._worst = 0

        self._cpu: Any = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        self._cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self._cpu.mem_map(FLASH, 2**20, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        for start, size in ((RAM, 112 * 1024), *_PERIPHERALS):
            self._cpu.mem_map(start, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self._cpu.mem_write(FLASH, image.flash)
        self._cpu.mem_write(RAM, bytes([_PAINT]) * image.ram_size)
        self._start_counting()

        self._call(image.reset)  # it runs as far as the serial loop, whose place we then take
        self._stack = self._cpu.reg_read(arm.UC_ARM_REG_SP)
        self._cpu.mem_write(
            image.places.parameters,
            bytes(Float32Copy(Parameters).take(self.core.parameters).memory),
        )
        self._call(image.places.init, image.places.memory, image.places.parameters)

    def step(self, sensors: Sensors, command: Command) -> None:
        places = self._image.places
        self._cpu.mem_write(places.sensors, bytes(self._sensors.take(sensors).memory))
        self._table[0] = 0
        self._call(places.step, places.memory, places.sensors, places.setpoint, places.command)
        self._read(places.command, self._command).give(command)
        command.t, count = sensors.t, int(self._table[0])
        self._ticks, self._total, self._worst = (
            self._ticks + 1,
            self._total + count,
            max(self._worst, count),
        )

    def describe(self, sensors: Sensors, control: Control) -> bool:
        self._read(self._image.places.memory, self._state).give(self.core)
        return super().describe(sensors, control)

    def report(self) -> FirmwareSummary:
        image = self._image
        stack = self._cpu.mem_read(
            image.places.stack_bottom, image.stack_top - image.places.stack_bottom
        )
        return FirmwareSummary(
            flash_bytes=len(image.flash),
            ram_bytes=image.ram_size,
            stack_peak_bytes=len(stack.lstrip(bytes([_PAINT]))),
            instructions_mean=self._total / max(self._ticks, 1),
            instructions_max=self._worst,
            cycles_per_instruction=CYCLES_PER_INSTRUCTION,
            cpu_share=self._worst * CYCLES_PER_INSTRUCTION * self._rate / CLOCK,
        )

    def _start_counting(self) -> None:
        halfwords = np.frombuffer(self._image.flash + b"\0", "<u2", len(self._image.flash) // 2)
        self._table = np.r_[0, np.where(halfwords >= 0xE800, 2, 1)].astype(np.int64)
        self._hook = c_callback(_count_block, "void(voidptr, int64, int32, CPointer(int64))")
        # Unicorn's Python interface takes only Python hooks, so this goes to its C one.
        pointer, wide = ctypes.c_void_p, ctypes.c_uint64
        add_hook = ctypes.cast(
            uclib.uc_hook_add,
            ctypes.CFUNCTYPE(
                ctypes.c_int, pointer, pointer, ctypes.c_int, pointer, pointer, wide, wide
            ),
        )
        handle, last = pointer(), FLASH + len(self._image.flash) - 1
        if add_hook(
            self._cpu._uch,
            ctypes.byref(handle),
            unicorn.UC_HOOK_BLOCK,
            self._hook.address,
            self._table.ctypes.data,
            FLASH,
            last,
        ):
            raise ControllerError("this version of Unicorn cannot count instructions")

    def _call(self, function: int, *arguments: int) -> None:
        cpu, home = self._cpu, self._image.places.serve
        for register, value in zip(_ARGUMENTS, arguments, strict=False):
            cpu.reg_write(register, value)
        cpu.reg_write(arm.UC_ARM_REG_SP, self._stack if arguments else self._image.stack_top)
        cpu.reg_write(arm.UC_ARM_REG_LR, home)
        try:
            cpu.emu_start(function, home & ~1)
        except unicorn.UcError as error:
            where = cpu.reg_read(arm.UC_ARM_REG_PC)
            raise ControllerError(
                f"the emulated processor faulted at {where:#x}: {error}"
            ) from None

    def _read(self, address: int, words: Float32Copy) -> Float32Copy:
        words.memory[:] = self._cpu.mem_read(address, len(words.memory))
        return words
