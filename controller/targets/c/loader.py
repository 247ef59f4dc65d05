"""Loads a shared library for one flight, so that its static variables start afresh."""

import contextlib
import ctypes
import os
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from rotorloop.controller.targets.finalize import flush_streams

_ELF_64_LITTLE_ENDIAN = b"\x7fELF\2\1"
_SHT_DYNSYM = 11  # the type of the section that holds the dynamic symbols
_SYMBOL_SIZE, _INFO_OFFSET = 24, 4  # bytes; the upper half of the info byte is the binding
_STB_WEAK, _STB_GNU_UNIQUE = 2, 10


@contextlib.contextmanager
def fresh_library(path: Path) -> Iterator[ctypes.CDLL]:
    """Load the library's present content, and unload it afterwards, which runs its destructors.

    Raises `OSError` if it cannot be loaded.
    """
    threads = _thread_ids()
    content = path.read_bytes()
    unloadable = _without_unique_symbols(content)
    if unloadable != content or _is_loaded(path):
        library = _load_copy(path, unloadable)
    else:
        library = ctypes.CDLL(str(path))
    try:
        yield library
    finally:
        if _thread_ids() <= threads:  # a thread that it started would crash without its code
            _unload(library)
        flush_streams()


def read_declaration(library: ctypes.CDLL) -> Any:
    """Return what RL_CONTROLLER declares: the header's version, and the size of the state."""
    return (ctypes.c_uint32 * 2).in_dll(library, "rl_controller")


class LibraryMemory:
    """The `Memory` of a library in this process."""

    pointer = "P"

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
        self.objects: list[range] = []

    def read_objects(self, path: Path) -> None:
        """Fill in `objects`, if the library is an ELF file with its symbols."""
        from rotorloop.controller.firmware.image import objects_of, open_elf, read_symbols

        if (content := path.read_bytes()).startswith(b"\x7fELF"):
            symbols = read_symbols(open_elf(content))
            for symbol in symbols:
                if symbol.name == "rl_controller":
                    self.objects = objects_of(symbols, self.find(symbol.name) - symbol.address)

    def find(self, symbol: str) -> int:
        found = hasattr(self._library, symbol)
        return ctypes.addressof(ctypes.c_char.in_dll(self._library, symbol)) if found else 0

    def read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(address, size)

    def read_text(self, address: int) -> bytes:
        return ctypes.string_at(address)

    def write(self, address: int, content: bytes) -> None:
        ctypes.memmove(address, content, len(content))


def _thread_ids() -> set[int]:
    return {thread.id for thread in psutil.Process().threads()}


def _is_loaded(path: Path) -> bool:
    try:
        _unload(ctypes.CDLL(str(path), os.RTLD_NOLOAD))  # the look-up counts as one more use
    except OSError:
        return False
    return True


def _unload(library: ctypes.CDLL) -> None:
    ctypes.CDLL(None).dlclose(ctypes.c_void_p(library._handle))


def _load_copy(path: Path, content: bytes) -> ctypes.CDLL:
    """Load `content` from a temporary file, if possible beside `path`, so that $ORIGIN holds."""
    folder = path.parent if os.access(path.parent, os.W_OK) else None
    with tempfile.NamedTemporaryFile(prefix=".", suffix=f"-{path.name}", dir=folder) as copy:
        copy.write(content)
        copy.flush()
        return ctypes.CDLL(copy.name)


def _without_unique_symbols(content: bytes) -> bytes:
    """Return an ELF file with its unique symbols made weak, as g++ -fno-gnu-unique would build it.

    g++ makes the statics of inline functions and templates unique. They then exist once in a
    process, however many copies of the library it loads, and are never unloaded.
    """
    if not content.startswith(_ELF_64_LITTLE_ENDIAN):
        return content
    elf = bytearray(content)
    with contextlib.suppress(struct.error, IndexError):  # the loader reports a damaged file
        # From the ELF header: e_shoff, e_shentsize and e_shnum, which locate the section headers.
        table, entry_size, count = struct.unpack_from("<Q10x2H", elf, 40)
        for i in range(count):
            kind, start, size = struct.unpack_from("<4xI16x2Q", elf, table + i * entry_size)
            if kind == _SHT_DYNSYM:
                for info in range(start + _INFO_OFFSET, start + size, _SYMBOL_SIZE):
                    if elf[info] >> 4 == _STB_GNU_UNIQUE:
                        elf[info] = _STB_WEAK << 4 | elf[info] & 0xF
    return bytes(elf)
