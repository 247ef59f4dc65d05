"""Reads a Cortex-M4 image: its flash contents, its sizes and its symbols."""

import bisect
import functools
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from elftools.elf.elffile import ELFFile

FLASH, RAM = 0x0800_0000, 0x2000_0000  # their start addresses
FLASH_SIZE, RAM_SIZE = 1024 * 1024, 128 * 1024  # bytes, as in stm32f405.ld


class Symbol(NamedTuple):
    """A function or a variable."""

    name: str  # as the linker has it, so mangled in C++
    address: int
    size: int  # bytes
    is_function: bool
    is_defined: bool


def open_elf(content: bytes) -> Any:
    return ELFFile(io.BytesIO(content))


def read_symbols(elf: Any) -> list[Symbol]:
    """Return the named symbols of an ELF file. A function's address has no Thumb bit."""
    symbols = []
    table = elf.get_section_by_name(".symtab")
    for entry in table.iter_symbols() if table else ():
        kind = entry["st_info"]["type"]
        if entry.name and entry.name[0] != "$" and kind not in ("STT_FILE", "STT_SECTION"):
            is_function = kind == "STT_FUNC"
            address = entry["st_value"] & ~is_function
            is_defined = entry["st_shndx"] != "SHN_UNDEF"
            symbols.append(Symbol(entry.name, address, entry["st_size"], is_function, is_defined))
    return symbols


def objects_of(symbols: list[Symbol], offset: int = 0) -> list[range]:
    """Return the addresses of each variable, once `offset` is added."""
    return [
        range(offset + symbol.address, offset + symbol.address + symbol.size)
        for symbol in symbols
        if symbol.is_defined and symbol.size and not symbol.is_function
    ]


class Image:
    """A built firmware image. board/stm32f405.ld describes its layout."""

    def __init__(self, content: bytes) -> None:
        self.elf = open_elf(content)
        symbols = [symbol for symbol in read_symbols(self.elf) if symbol.is_defined]
        self.addresses = {symbol.name: symbol.address for symbol in symbols}
        self.objects = objects_of(symbols)
        # Of a function's several names, the last is the shortest public one.
        self._functions = sorted(
            (symbol for symbol in symbols if symbol.is_function),
            key=lambda s: (s.address, "." not in s.name, "aeabi" in s.name, -len(s.name)),
        )
        flash = bytearray()
        for segment in self.elf.iter_segments("PT_LOAD"):
            if FLASH <= segment["p_paddr"] < RAM and segment["p_filesz"]:
                flash += bytes(segment["p_paddr"] - FLASH - len(flash)) + segment.data()
        self.flash = bytes(flash)
        self.stack, self.user_code, self.library_code = (
            range(self.addresses[f"rl_{start}"], self.addresses[f"rl_{end}"])
            for start, end in (
                ("stack_bottom", "stack_top"),
                ("user_code", "library_code"),
                ("library_code", "own_code"),
            )
        )
        self.ram_size = self.addresses["rl_data_end"] - RAM  # bytes, with the stack

    def user_sizes(self) -> tuple[int, int]:
        """Return the bytes of flash and of RAM for the user's code, and the libraries it calls."""
        at = self.addresses
        data = at["rl_data_end"] - at["rl_data"]
        flash = at["rl_own_code"] - at["rl_constructors"] + data
        return flash, at["rl_own_bss"] - at["rl_stack_top"] + data

    def calls_to(self, function: int) -> list[int]:
        """Return the address of each BL and B.W in the user's code to a later `function`."""
        start, code = self.user_code.start, self.flash[self.user_code.start - FLASH :]
        halfwords = np.frombuffer(code, "<u2", len(self.user_code) // 2).astype(np.int64)
        first, second = halfwords[:-1], halfwords[1:]
        # Arm's encoding of a forward offset: I1, I2, imm10 and imm11, where J1 and J2 are not I.
        sites = start + 2 * np.arange(len(first))
        is_branch = (first & 0xFC00 == 0xF000) & (second & 0x9000 == 0x9000)
        upper = (second >> 13 & 1 ^ 1) << 23 | (second >> 11 & 1 ^ 1) << 22 | (first & 0x3FF) << 12
        targets = sites + 4 + (upper | (second & 0x7FF) << 1)
        found: list[int] = sites[is_branch & (targets == function)].tolist()
        return found

    def function_at(self, address: int) -> str:
        """Return the name of the function that holds `address`, or "" outside the flash."""
        index = bisect.bisect(self._functions, address, key=lambda symbol: symbol.address)
        return (
            self._functions[index - 1].name if index and address < FLASH + len(self.flash) else ""
        )


def read_image(path: Path) -> Image:
    return _parse(path.read_bytes())


_parse = functools.lru_cache(1)(Image)  # a sweep flies one image many times
