"""The Cortex-M4 image: its flash contents, its sizes, and where its parts are."""

import struct
from pathlib import Path
from typing import NamedTuple

FLASH, RAM = 0x0800_0000, 0x2000_0000
DEFAULT_BAUD = 2_000_000


class Places(NamedTuple):
    """The table that follows the vectors in stm32f405.c."""

    serve: int
    init: int
    step: int
    memory: int
    parameters: int
    sensors: int
    setpoint: int
    command: int
    stack_bottom: int


class Image(NamedTuple):
    flash: bytes
    ram_size: int  # with the stack
    stack_top: int
    reset: int
    places: Places


def read_image(path: Path) -> Image:
    elf = path.read_bytes()
    table, _, _, _, entry_size, count = struct.unpack_from("<3I3H", elf, 28)
    flash, ram_end = bytearray(), RAM
    for i in range(count):  # the program headers of a 32-bit ELF file
        kind, offset, _, address, stored, size = struct.unpack_from(
            "<6I", elf, table + i * entry_size
        )
        if kind == 1 and address >= RAM:
            ram_end = max(ram_end, address + size)
        elif kind == 1 and address >= FLASH:
            flash += bytes(address - FLASH - len(flash)) + elf[offset : offset + stored]
    stack_top, reset = struct.unpack_from("<2I", flash)
    return Image(
        bytes(flash), ram_end - RAM, stack_top, reset, Places(*struct.unpack_from("<9I", flash, 64))
    )
