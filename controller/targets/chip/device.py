"""What the emulator and a board have in common: an image that answers frames."""

import struct
from typing import NamedTuple

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.user_messages import Values
from rotorloop.controller.firmware.float32_copy import Float32Copy
from rotorloop.controller.firmware.frames import FrameKind
from rotorloop.controller.firmware.image import RAM, RAM_SIZE
from rotorloop.controller.targets.c.variables import Variables
from rotorloop.controller.targets.parameters import StartRefused

PROTOCOL = 1  # as in user/server.c
SETUP = struct.Struct("<2i5f")  # `rl_setup` of outer/outer.h, up to its vehicle
NO_TICK = -1

_MAX_TEXT = 80  # bytes; more than any name that is allowed


class Directory(NamedTuple):
    """`rl_directory` of user/server.c: what an image with a user's code holds, and where."""

    layout: int
    protocol: int
    is_law: int
    setup: int
    rl_input: int
    rl_preview: int
    rl_parameter_table: int
    rl_signal_table: int


DIRECTORY = struct.Struct(f"<{len(Directory._fields)}I")


class Chip:
    """A running image. It is also the `Memory` of the user's code."""

    pointer = "I"

    def __init__(self, label: str) -> None:
        self.label = label
        self.objects: list[range] = []
        self.directory: Directory | None = None  # None for the built-in core
        self._sensors, self._command = Float32Copy(Sensors), Float32Copy(Command)

    def send(self, kind: FrameKind, message: bytes = b"") -> None:
        """Send a frame whose answer is empty, and wait for that."""
        raise NotImplementedError

    def tick(self, kind: FrameKind, sensors: Sensors, command: Command) -> None:
        """Run or skip one tick, and fill in `command`."""
        self._command.memory[:] = self._tick(kind, self._sensors.copy_from(sensors).memory, sensors)
        self._command.copy_to(command)
        command.t = sensors.t  # in full precision

    def signals(self, variables: Variables) -> tuple[int, Values]:
        """Return the sample that the user's code last got, or `NO_TICK`, and its signals."""
        raise NotImplementedError

    def find(self, symbol: str) -> int:
        address: int = getattr(self.directory, symbol, 0)
        return address

    def read(self, address: int, size: int) -> bytes:
        raise NotImplementedError

    def read_text(self, address: int) -> bytes:
        return self.read(address, _MAX_TEXT).partition(b"\0")[0]

    def write(self, address: int, content: bytes) -> None:
        if not RAM <= address <= RAM + RAM_SIZE - len(content):
            raise StartRefused(f"{self.label}: a parameter is not in RAM; it must not be const")
        self._write(address, content)

    def _tick(self, kind: FrameKind, message: bytearray, sensors: Sensors) -> bytes:
        """Send a tick's frame, and return the command that answers it."""
        raise NotImplementedError

    def _write(self, address: int, content: bytes) -> None:
        raise NotImplementedError
