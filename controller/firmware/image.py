"""Reads the Cortex-M4 image: its flash contents, its sizes, and the addresses of its parts."""

import struct
from pathlib import Path
from typing import NamedTuple

FLASH, RAM = 0x0800_0000, 0x2000_0000  # their start addresses
DEFAULT_BAUD = 2_000_000

_PT_LOAD = 1  # the type of an ELF segment that is loaded into memory
_VECTOR_TABLE_SIZE = 64  # bytes


class ImageAddresses(NamedTuple):
    """The table of functions and variables that follows the vector table in stm32f405.c."""

    serve: int
    serve_bytes: int
    memory: int
    command: int
    stack_bottom: int


class Image(NamedTuple):
    """A built firmware image."""

    flash: bytes
    ram_size: int  # bytes, with the stack
    stack_top: int
    reset: int  # the address of the reset handler
    addresses: ImageAddresses


def read_image(path: Path) -> Image:
    """Read the image from a 32-bit ELF file."""
    elf = path.read_bytes()
    # From the ELF header: e_phoff, e_phentsize and e_phnum, which locate the program headers.
    table, _, _, _, entry_size, count = struct.unpack_from("<3I3H", elf, 28)
    flash = bytearray()
    ram_end = RAM
    for i in range(count):
        header = struct.unpack_from("<6I", elf, table + i * entry_size)
        kind, offset, _, address, file_size, memory_size = header
        if kind == _PT_LOAD and address >= RAM:
            ram_end = max(ram_end, address + memory_size)
        elif kind == _PT_LOAD and address >= FLASH:
            flash += bytes(address - FLASH - len(flash)) + elf[offset : offset + file_size]
    stack_top, reset = struct.unpack_from("<2I", flash)
    addresses = ImageAddresses(*struct.unpack_from("<5I", flash, _VECTOR_TABLE_SIZE))
    return Image(bytes(flash), ram_end - RAM, stack_top, reset, addresses)
