"""Runs the STM32F405 image on the Unicorn emulator, and counts its instructions."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np
import unicorn
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import uclib

from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.bus.summary import FirmwareSummary
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.frames import FrameKind, encode
from rotorloop.controller.firmware.image import FLASH, RAM, read_image
from rotorloop.controller.targets.base import BuiltInCore, ControllerError
from rotorloop.kernels.jit import c_callback, compiled
from rotorloop.scenario.model import Scenario

CLOCK_RATE = 168e6  # Hz
# An assumption: most instructions take 1 cycle, loads and taken branches 2 or 3, and a division
# or square root 14. It leaves out interrupts, and flash waits that the cache does not hide.
CYCLES_PER_INSTRUCTION = 1.6

_FLASH_SIZE, _RAM_SIZE = 1024 * 1024, 112 * 1024  # bytes, as in stm32f405.ld
_STACK_PAINT = 0xA5  # RAM is filled with this first, so that the stack's peak use shows
_FIRST_32_BIT_OPCODE = 0xE800  # a Thumb instruction from this halfword up is two halfwords long
_PERIPHERALS = ((0x4000_0000, 0x3_0000), (0xE000_E000, 0x1000))  # start and size; plain memory here
_USART_STATUS = 0x4001_1000  # the address of USART1_SR
_USART_READY = 0xA0  # its bits TXE and RXNE
_ARGUMENT_REGISTERS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1)


def _count_block(_: Any, address: int, size: int, table: Any) -> None:
    """Count the instructions of one basic block. Unicorn calls this for each that it runs.

    It is compiled, because in Python it would cost more than a tick. table[0] is the count. Then
    comes, for each halfword of the image, the length in halfwords of an instruction that starts
    there.
    """
    index = 1 + (address - FLASH) // 2
    end = 1 + (address + size - FLASH) // 2
    while index < end:
        index += table[index]
        table[0] += 1


class Emulator(BuiltInCore):
    """The C core on an emulated Cortex-M4, with its serial framing and a UART that never waits."""

    def __init__(self, elf: Path, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._image = image = read_image(elf)
        self._rate = scenario.controller.rate
        self._state = Float32Copy(Core)
        self._sensors = Float32Copy(Sensors)
        self._command = Float32Copy(Command)
        self._ticks = self._total_instructions = self._max_instructions = 0
        self._catching_up = False  # if true, `core` is ahead of the emulated memory

        self._cpu: Any = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        self._cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self._cpu.mem_map(FLASH, _FLASH_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        for start, size in ((RAM, _RAM_SIZE), *_PERIPHERALS):
            self._cpu.mem_map(start, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self._cpu.mem_write(FLASH, image.flash)
        self._cpu.mem_write(RAM, bytes([_STACK_PAINT]) * image.ram_size)
        self._start_counting()

        self._call(image.reset)  # runs as far as the serial loop, which `_send` replaces
        self._stack_pointer = self._cpu.reg_read(arm.UC_ARM_REG_SP)
        parameters = Float32Copy(Parameters).copy_from(self.core.parameters)
        self._cpu.mem_write(_USART_STATUS, bytes([_USART_READY]))
        self._send(FrameKind.PARAMETERS, parameters)

    def step(self, sensors: Sensors, command: Command) -> None:
        addresses = self._image.addresses
        if self._catching_up:
            self._cpu.mem_write(addresses.memory, bytes(self._state.copy_from(self.core).memory))
            self._catching_up = False
        self._table[0] = 0
        self._send(FrameKind.TICK, self._sensors.copy_from(sensors))
        self._read(addresses.command, self._command).copy_to(command)
        command.t = sensors.t  # in full precision
        instructions = int(self._table[0])
        self._ticks += 1
        self._total_instructions += instructions
        self._max_instructions = max(self._max_instructions, instructions)

    def skip(self, sensors: Sensors) -> None:
        """Run the Python core on the firmware's state: the emulator is too slow to catch up."""
        self._update_core()
        self._catching_up = True
        rounded = Sensors()  # so that a stuck sensor's reading still equals its last one
        self._sensors.copy_from(sensors).copy_to(rounded)
        compiled(step_core)(self.core, rounded, rounded.setpoint, Command())

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        self._update_core()
        return super().fill_telemetry(sensors, control)

    def warm_up(self) -> None:
        super().warm_up()
        compiled(step_core)

    def report(self) -> FirmwareSummary:
        image = self._image
        stack = self._cpu.mem_read(
            image.addresses.stack_bottom, image.stack_top - image.addresses.stack_bottom
        )
        return FirmwareSummary(
            flash_bytes=len(image.flash),
            ram_bytes=image.ram_size,
            stack_peak_bytes=len(stack.lstrip(bytes([_STACK_PAINT]))),
            instructions_mean=self._total_instructions / max(self._ticks, 1),
            instructions_max=self._max_instructions,
            cycles_per_instruction=CYCLES_PER_INSTRUCTION,
            cpu_share=self._max_instructions * CYCLES_PER_INSTRUCTION * self._rate / CLOCK_RATE,
        )

    def _update_core(self) -> None:
        """Copy the firmware's state to `core`, unless that is newer."""
        if not self._catching_up:
            self._read(self._image.addresses.memory, self._state).copy_to(self.core)

    def _start_counting(self) -> None:
        """Install `_count_block` as Unicorn's hook for basic blocks."""
        halfwords = np.frombuffer(self._image.flash + b"\0", "<u2", len(self._image.flash) // 2)
        self._table = np.r_[0, np.where(halfwords >= _FIRST_32_BIT_OPCODE, 2, 1)].astype(np.int64)
        self._hook = c_callback(_count_block, "void(voidptr, int64, int32, CPointer(int64))")
        # Unicorn's Python interface takes only Python hooks, so this goes to its C one.
        pointer, uint64 = ctypes.c_void_p, ctypes.c_uint64
        add_hook = ctypes.cast(
            uclib.uc_hook_add,
            ctypes.CFUNCTYPE(
                ctypes.c_int, pointer, pointer, ctypes.c_int, pointer, pointer, uint64, uint64
            ),
        )
        handle = pointer()
        last_address = FLASH + len(self._image.flash) - 1
        error_code = add_hook(
            self._cpu._uch,
            ctypes.byref(handle),
            unicorn.UC_HOOK_BLOCK,
            self._hook.address,
            self._table.ctypes.data,
            FLASH,
            last_address,
        )
        if error_code:
            raise ControllerError("this version of Unicorn cannot count instructions")

    def _send(self, kind: FrameKind, message: Float32Copy) -> None:
        """Let the firmware receive and answer a frame, from the RAM that it leaves free."""
        frame = encode(kind, message.memory)
        start = RAM + self._image.ram_size
        self._cpu.mem_write(start, frame)
        self._call(self._image.addresses.serve_bytes, start, start + len(frame))

    def _call(self, function: int, *arguments: int) -> None:
        """Run the function at that address until the processor reaches the serial loop."""
        cpu = self._cpu
        return_address = self._image.addresses.serve
        for register, value in zip(_ARGUMENT_REGISTERS, arguments, strict=False):
            cpu.reg_write(register, value)
        cpu.reg_write(
            arm.UC_ARM_REG_SP, self._stack_pointer if arguments else self._image.stack_top
        )
        cpu.reg_write(arm.UC_ARM_REG_LR, return_address)
        try:
            cpu.emu_start(function, return_address & ~1)  # without the Thumb bit
        except unicorn.UcError as error:
            program_counter = cpu.reg_read(arm.UC_ARM_REG_PC)
            raise ControllerError(
                f"the emulated processor faulted at {program_counter:#x}: {error}"
            ) from None

    def _read(self, address: int, copy: Float32Copy) -> Float32Copy:
        """Fill `copy` from the emulated memory at `address`, and return it."""
        copy.memory[:] = self._cpu.mem_read(address, len(copy.memory))
        return copy
