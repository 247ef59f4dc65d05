"""An STM32F405 on the Unicorn emulator, with a UART that never waits."""

import struct
from typing import Any, NamedTuple

import unicorn
from unicorn import arm_const as arm

from rotorloop.bus.messages import Sensors
from rotorloop.bus.user_messages import Values
from rotorloop.controller.firmware.frames import FrameKind, encode
from rotorloop.controller.firmware.image import FLASH, FLASH_SIZE, RAM, RAM_SIZE, Image
from rotorloop.controller.targets.base import ControllerError, describe_time
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.chip.counter import Counter
from rotorloop.controller.targets.chip.device import DIRECTORY, NO_TICK, Chip, Directory
from rotorloop.controller.targets.chip.faults import Access, Stop, explain_stop
from rotorloop.controller.targets.parameters import StartRefused

_STACK_PAINT = 0xA5  # RAM is filled with this first, so that the stack's peak use shows
_PERIPHERALS = ((0x4000_0000, 0x3_0000), (0xE000_E000, 0x1000))  # start and size; plain memory here
_FRAMES, _FRAMES_SIZE = 0x6000_0000, 0x1000  # the received bytes; the chip has no memory there
_USART_STATUS = 0x4001_1000  # the address of USART1_SR
_PAGE = 0x1000  # bytes
_USART_READY = 0xA0  # its bits TXE and RXNE
_WRITES = (unicorn.UC_MEM_WRITE_UNMAPPED, unicorn.UC_MEM_WRITE_PROT)
_FETCHES = (unicorn.UC_MEM_FETCH_UNMAPPED, unicorn.UC_MEM_FETCH_PROT)


class LawStatus(NamedTuple):
    """`rl_law_status` of outer/outer.h."""

    busy: int = 0
    started: int = NO_TICK
    running: int = NO_TICK
    taken: int = NO_TICK
    missed: int = 0
    level: int = 0
    not_unit: int = 0


_LAW_STATUS = struct.Struct(f"<{len(LawStatus._fields)}i")


class Processor(Chip):
    """The emulated microcontroller. It runs only while it answers a frame."""

    def __init__(self, image: Image, label: str) -> None:
        super().__init__(label)
        self.image = image
        self.objects = image.objects
        self.law_status = LawStatus()  # after the last tick
        self._addresses = addresses = image.addresses
        self._law = addresses.get("rl_law_schedule", 0)
        self._command_address = addresses["rl_board_server"]
        self.core_address = self._command_address + len(self._command.memory)
        self._last_tick = NO_TICK
        self._bad_accesses: list[Access] = []

        self._cpu: Any = unicorn.Uc(
            unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
        )
        cpu = self._cpu
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        cpu.mem_map(FLASH, FLASH_SIZE, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        for start, size in ((RAM, RAM_SIZE), (_FRAMES, _FRAMES_SIZE), *_PERIPHERALS):
            cpu.mem_map(start, size, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_write(FLASH, image.flash)
        cpu.mem_write(RAM, bytes([_STACK_PAINT]) * image.ram_size)
        cpu.hook_add(unicorn.UC_HOOK_MEM_INVALID, _note_bad_access, self._bad_accesses)
        self.counter = Counter(cpu, image)

        self._stack_pointer = image.stack.stop
        self._run("rl_reset", None)  # as far as the serial loop, which `send` replaces
        self._stack_pointer = cpu.reg_read(arm.UC_ARM_REG_SP)
        cpu.mem_write(_USART_STATUS, bytes([_USART_READY]))
        for start, size in _PERIPHERALS:  # a timer that always read 0 would give a false result
            cpu.mem_protect(start, size, unicorn.UC_PROT_NONE)
        cpu.mem_protect(_USART_STATUS, _PAGE, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        if address := addresses.get("rl_directory"):
            self.directory = Directory(*DIRECTORY.unpack(self.read(address, DIRECTORY.size)))
            self.write(addresses["rl_signals_are_read"], struct.pack("<i", True))

    def send(
        self, kind: FrameKind, message: bytes | bytearray = b"", t: float | None = None
    ) -> None:
        frame = encode(kind, message)
        self._cpu.mem_write(_FRAMES, frame)
        self._cpu.reg_write(arm.UC_ARM_REG_R0, _FRAMES)
        self._cpu.reg_write(arm.UC_ARM_REG_R1, _FRAMES + len(frame))
        self._run("rl_serve_bytes", t)

    def signals(self, variables: Variables) -> tuple[int, Values]:
        tick = self.law_status.started if self._law else self._last_tick
        return tick, variables.signals() if tick != NO_TICK else {}

    def read(self, address: int, size: int) -> bytes:
        try:
            return bytes(self._cpu.mem_read(address, size))
        except unicorn.UcError:
            raise StartRefused(
                f"{self.label}: a parameter or signal lies at {address:#x}, outside the memory"
            ) from None

    def hold_law(self, busy: bool) -> None:
        """Say whether the answer that a slower law owes would still be missing in the next tick."""
        if self._law and busy != self.law_status.busy:
            self.write(self._law, struct.pack("<i", busy))

    def stack_peak(self) -> int:
        """Return the most bytes of the stack that were written, or reserved by a user's code."""
        stack = self.image.stack
        written = len(self.read(stack.start, len(stack)).lstrip(bytes([_STACK_PAINT])))
        return max(written, stack.stop - int(self.counter.lowest_sp))

    def _tick(self, kind: FrameKind, message: bytearray, sensors: Sensors) -> bytes:
        self.send(kind, message, sensors.t)
        self._last_tick = sensors.tick
        if self._law:
            self.law_status = LawStatus(*_LAW_STATUS.unpack(self.read(self._law, _LAW_STATUS.size)))
        if self.law_status.not_unit:
            raise ControllerError(
                f"{self.label}: rl_law must return Attitude with a unit quaternion (w, x, y, z)"
            )
        return self.read(self._command_address, len(self._command.memory))

    def _write(self, address: int, content: bytes) -> None:
        self._cpu.mem_write(address, bytes(content))

    def _run(self, function: str, t: float | None) -> None:
        """Run a function as far as the serial loop. Raises `ControllerError` if it stops."""
        cpu, end = self._cpu, self._addresses["rl_serve_usart"]
        self.counter.restart()
        cpu.reg_write(arm.UC_ARM_REG_SP, self._stack_pointer)
        cpu.reg_write(arm.UC_ARM_REG_LR, end | 1)  # with the Thumb bit
        is_undefined = has_faulted = False
        try:
            cpu.emu_start(self._addresses[function] | 1, end)
        except unicorn.UcError as error:
            has_faulted, is_undefined = True, error.errno == unicorn.UC_ERR_INSN_INVALID
        pc = cpu.reg_read(arm.UC_ARM_REG_PC)
        has_overflowed = self.counter.lowest_sp < self.image.stack.start
        if has_faulted or has_overflowed or pc != end or self.counter.unaligned_pc:
            access = self._bad_accesses[0] if self._bad_accesses else None
            stop = Stop(pc, cpu.reg_read(arm.UC_ARM_REG_SP), access, has_faulted, is_undefined)
            cause = explain_stop(stop, self.image, self.counter)
            raise ControllerError(f"{self.label} stopped {describe_time(t)}: {cause}")


def _note_bad_access(
    _: Any, kind: int, address: int, size: int, value: int, found: list[Access]
) -> bool:
    verb = "a write to" if kind in _WRITES else "a jump to" if kind in _FETCHES else "a read of"
    found.append(Access(verb, address))
    return False  # the emulation stops
