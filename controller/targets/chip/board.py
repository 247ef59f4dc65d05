"""An STM32F405 at the other end of a serial port."""

import statistics
import struct
import time
from collections.abc import Callable

from rotorloop.bus.messages import Sensors
from rotorloop.bus.user_messages import Values
from rotorloop.controller.firmware import frames
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.firmware.headers import LAYOUT
from rotorloop.controller.targets.base import ControllerError
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.chip.device import (
    DIRECTORY,
    NO_TICK,
    PROTOCOL,
    Chip,
    Directory,
)
from rotorloop.controller.targets.chip.serial_port import open_port

BITS_PER_BYTE = 10  # 8N1
BLOCK_DATA = 224  # bytes
BLOCK = struct.Struct(
    f"<Iii{BLOCK_DATA}s"
)  # `memory_block` of user/server.c: address, id, size, data

_RESEND_DELAY = 0.1  # s, beyond the frames' own time on the line
_TICK_TIMEOUT = 2.5  # s
_START_TIMEOUT = 10.0  # s
_MAX_PENDING = 4096  # bytes that are kept while no frame ends
_ID_FIELD = slice(4, 8)  # the second word: a block's id, or the tick in `Sensors` and `Command`
_FAULT = struct.Struct("<4I")  # the registers PC, LR, CFSR and BFAR
_BFAR_VALID, _UNDEFINED_INSTRUCTION = 1 << 15, 1 << 16  # bits of CFSR
_LATENCY_PROBES = 15

_Reader = Callable[
    [bytes], bytes | None
]  # takes a frame's body; returns the answer once it is whole


class Board(Chip):
    """A board that gets one frame and answers it. Call `connect` first."""

    def __init__(self, port: str, baud: int) -> None:
        super().__init__(f"the board on {port}")
        self.baud = baud
        self.signal_blocks = 0  # that follow the answer to a tick
        self._name = port
        self._pending = b""  # received, but not yet decoded
        self._block_id = 0
        self._blocks: dict[int, bytes] = {}  # of the last tick's signals, by their number
        self._sample = NO_TICK  # that those are from
        self._port = open_port(port, baud)

    def connect(self) -> None:
        """Find out what image the board has. Raises `ControllerError` if it cannot be used."""
        hello = self._say_hello()
        if len(hello) == DIRECTORY.size:
            self.directory = Directory(*DIRECTORY.unpack(hello))
        is_current = self.directory.protocol == PROTOCOL if self.directory else True
        if not is_current or int.from_bytes(hello[:4], "little") != LAYOUT:
            raise ControllerError(
                f"{self.label} has an image from another release; "
                "flash the one from `rotorloop firmware build`"
            )

    def measure_latency(self) -> float:
        """Return the median time of a round trip in seconds, less that of its bytes on the line."""
        latencies = []
        for _ in range(_LATENCY_PROBES):
            started = time.perf_counter()
            hello = self._say_hello()
            elapsed = time.perf_counter() - started
            size = sum(len(frames.encode(FrameKind.HELLO, message)) for message in (b"", hello))
            latencies.append(elapsed - size * BITS_PER_BYTE / self.baud)
        return max(statistics.median(latencies), 0.0)

    def close(self) -> None:
        self._port.close()

    def send(self, kind: FrameKind, message: bytes = b"") -> None:
        self._request(kind, message, _reader(kind, 0), _START_TIMEOUT)

    def signals(self, variables: Variables) -> tuple[int, Values]:
        if self._sample == NO_TICK:
            return NO_TICK, {}
        content = b"".join(self._blocks[i] for i in range(self.signal_blocks))
        return self._sample, variables.unpack_signals(content)

    def read(self, address: int, size: int) -> bytes:
        starts = range(0, size, BLOCK_DATA)
        return b"".join(
            self._copy_block(FrameKind.READ, address + start, bytes(min(size - start, BLOCK_DATA)))
            for start in starts
        )

    def _write(self, address: int, content: bytes) -> None:
        for start in range(0, len(content), BLOCK_DATA):
            self._copy_block(FrameKind.WRITE, address + start, content[start : start + BLOCK_DATA])

    def _copy_block(self, kind: FrameKind, address: int, data: bytes) -> bytes:
        self._block_id = self._block_id % 2**30 + 1
        block = BLOCK.pack(address, self._block_id, len(data), data)
        answer = self._request(kind, block, _reader(kind, BLOCK.size, block), _TICK_TIMEOUT)
        return bytes(BLOCK.unpack(answer)[-1][: len(data)])

    def _say_hello(self) -> bytes:
        built_in, users = (_reader(FrameKind.HELLO, size) for size in (4, DIRECTORY.size))
        return self._request(
            FrameKind.HELLO, b"", lambda body: built_in(body) or users(body), _START_TIMEOUT
        )

    def _tick(self, kind: FrameKind, message: bytearray, sensors: Sensors) -> bytes:
        read_command = _reader(kind, len(self._command.memory), message)
        read_block = _reader(FrameKind.SIGNALS, BLOCK.size, message)
        blocks, command = self._blocks, None
        blocks.clear()

        def read(body: bytes) -> bytes | None:
            nonlocal command
            if body[0] == FrameKind.NO_FLIGHT:
                raise ControllerError(f"{self.label} was reset in flight")
            command = command or read_command(body)
            if block := read_block(body):
                number, _, self._sample, blocks[number] = BLOCK.unpack(block)
            # If the user's code did not run, there is only one block, which says so.
            wanted = 1 if blocks and self._sample == NO_TICK else self.signal_blocks
            return command if len(blocks) >= wanted else None

        return self._request(kind, message, read, _TICK_TIMEOUT)

    def _request(
        self, kind: FrameKind, message: bytes | bytearray, read: _Reader, timeout: float
    ) -> bytes:
        """Send `message` until `read` finds its answer, and return that.

        Resending is safe, because the board answers a repeated tick without stepping.
        """
        frame = frames.encode(kind, message)
        size = 2 * len(frame) + (1 + self.signal_blocks) * BLOCK.size  # bytes; a generous guess
        line_time = size * BITS_PER_BYTE / self.baud
        give_up = time.monotonic() + max(timeout, 3 * line_time)
        try:
            while time.monotonic() < give_up:
                self._port.write(frame)
                deadline = time.monotonic() + _RESEND_DELAY + line_time
                while body := self._next_frame(deadline):
                    if body[0] == FrameKind.FAULT and (fault := frames.read(body, _FAULT.size)):
                        raise ControllerError(self._explain_fault(*_FAULT.unpack(fault)))
                    if (answer := read(body)) is not None:
                        return answer
        except (OSError, ValueError) as error:
            raise ControllerError(f"the serial port {self._name} failed: {error}") from None
        advice = f"check the wiring, and that its image was built for {self.baud:,} baud"
        if self.directory:
            advice = (
                "your code may be in an endless loop, which `--controller cortex-m4:PATH` finds"
            )
        raise ControllerError(f"{self.label} did not answer for {timeout:g} s; {advice}")

    def _explain_fault(self, pc: int, lr: int, status: int, address: int) -> str:
        cause = f"a hard fault at {pc:#x}, with CFSR = {status:#x}" if pc else "a stack overflow"
        if pc and status & _BFAR_VALID:
            cause += f", from an access to address {address:#x}"
        elif pc and status & _UNDEFINED_INSTRUCTION:
            cause = (
                f"a trap at {pc:#x}, called from {(lr & ~1) - 2:#x}, as a failed assertion or a "
                "call to malloc or printf gives"
            )
        return (
            f"{self.label} has stopped with {cause}\nReset it. To find the function and the line, "
            "fly the same code with `--controller cortex-m4:PATH`, or give addr2line the ELF file."
        )

    def _next_frame(self, deadline: float) -> bytes | None:
        """Return the body of the next undamaged frame, or None once `deadline` has passed."""
        while True:
            stuffed, delimiter, rest = self._pending.partition(b"\0")
            if delimiter:
                self._pending = rest
                if body := frames.decode(stuffed):
                    return body
            elif time.monotonic() > deadline:
                return None
            else:
                received = self._port.read(self._port.in_waiting or 1)
                self._pending = self._pending[-_MAX_PENDING:] + received


def _reader(kind: FrameKind, size: int, request: bytes | bytearray = b"") -> _Reader:
    """Return a reader for an answer of that kind and size, with the id of `request` if given."""

    def read(body: bytes) -> bytes | None:
        answer = frames.read(body, size) if body[0] == kind else None
        return None if answer and request and answer[_ID_FIELD] != request[_ID_FIELD] else answer

    return read
