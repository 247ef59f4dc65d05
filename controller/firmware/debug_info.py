"""Finds the function, the file and the line of an address in an image, from its DWARF data."""

import ctypes
import ctypes.util
import functools
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rotorloop.controller.firmware.image import Image
from rotorloop.controller.firmware.sources import SOURCE_SUFFIXES


class _Line(NamedTuple):
    file: str = ""
    number: int = 0
    is_own: bool = False  # false in a header from outside the controller's folder


class StackFrame(NamedTuple):
    """A place in a function, which the compiler may have inlined."""

    function: str
    line: _Line

    def __str__(self) -> str:
        file, number, _ = self.line
        return self.function + (f" ({file}{f':{number}' if number else ''})" if file else "")


class _Scope(NamedTuple):
    """An inlined call."""

    function: str
    call: _Line
    parent: "_Scope | None"


class DebugInfo:
    """The places of the user's code in an image. Other code has only its functions' names."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self._lines: dict[int, _Line] = {}  # by address
        self._scopes: dict[int, _Scope] = {}  # the innermost, by address
        if image.user_code and image.elf.has_dwarf_info(strict=True):
            dwarf = image.elf.get_dwarf_info()
            for unit in dwarf.iter_CUs():
                top = unit.get_top_DIE()
                if any(_addresses(top, image.user_code)):
                    self._read_scopes(top, self._read_lines(dwarf, unit), None)

    def frames(self, address: int) -> list[StackFrame]:
        """Return the inlined calls at `address`, innermost first, and then its function."""
        frames = []
        line, scope = self._lines.get(address, _Line()), self._scopes.get(address)
        while scope:
            frames.append(StackFrame(scope.function, line))
            line, scope = scope.call, scope.parent
        function = demangle(self._image.function_at(address)) or f"address {address:#x}"
        return [*frames, StackFrame(function, line)]

    def place(self, address: int) -> StackFrame:
        """Return the innermost of those frames that is in the user's own files."""
        frames = self.frames(address)
        return next((frame for frame in frames if frame.line.is_own), frames[-1])

    def _read_lines(self, dwarf: Any, unit: Any) -> dict[int, _Line]:
        """Read a compilation unit's line table, and return its files by number."""
        program = dwarf.line_program_for_CU(unit)
        home = Path(os.fsdecode(unit.get_top_DIE().attributes["DW_AT_comp_dir"].value))
        folders = [b"", *program["include_directory"]]  # numbered as in DWARF 4
        files = {}
        for number, entry in enumerate(program["file_entry"], 1):
            name = home / os.fsdecode(folders[entry.dir_index]) / os.fsdecode(entry.name)
            path = Path(os.path.normpath(name))
            inside = path.is_relative_to(home)
            is_own = (inside and path.name != "rotorloop.h") or path.suffix in SOURCE_SUFFIXES
            files[number] = _Line(str(path.relative_to(home)) if inside else path.name, 0, is_own)
        rows = [entry.state for entry in program.get_entries() if entry.state]
        line = _Line()
        for row, following in itertools.pairwise(rows):
            if row.line:  # else the compiler merged several lines, and the last one is near
                line = files.get(row.file, _Line())._replace(number=row.line)
            if not row.end_sequence and row.address in self._image.user_code:
                self._lines |= dict.fromkeys(range(row.address, following.address, 2), line)
        return files

    def _read_scopes(self, entry: Any, files: dict[int, _Line], scope: _Scope | None) -> None:
        if entry.tag == "DW_TAG_inlined_subroutine":
            file, number = (_value(entry, f"DW_AT_call_{part}") for part in ("file", "line"))
            scope = _Scope(_name(entry), files.get(file, _Line())._replace(number=number), scope)
            for addresses in _addresses(entry, self._image.user_code):
                self._scopes |= dict.fromkeys(addresses, scope)
        for child in entry.iter_children():
            self._read_scopes(child, files, scope)


debug_info = functools.lru_cache(1)(DebugInfo)


def _value(entry: Any, name: str) -> Any:
    return entry.attributes[name].value if name in entry.attributes else 0


def _addresses(entry: Any, code: range) -> Iterator[range]:
    """Yield the entry's ranges of addresses that lie in `code`. Unused functions lie at 0."""
    low = _value(entry, "DW_AT_low_pc")
    spans = [(low, low + _value(entry, "DW_AT_high_pc"))]
    if "DW_AT_ranges" in entry.attributes:
        base, spans = _value(entry.cu.get_top_DIE(), "DW_AT_low_pc"), []
        lists = entry.dwarfinfo.range_lists()
        for item in lists.get_range_list_at_offset(_value(entry, "DW_AT_ranges"), entry.cu):
            if hasattr(item, "base_address"):
                base = item.base_address
            else:
                spans.append((base + item.begin_offset, base + item.end_offset))
    yield from (range(start & ~1, end, 2) for start, end in spans if start in code)


def _name(entry: Any) -> str:
    """Return the name of the function that an entry stands for."""
    while "DW_AT_name" not in entry.attributes:
        links = [n for n in ("DW_AT_abstract_origin", "DW_AT_specification") if _value(entry, n)]
        if not links:
            return "a function with no name"
        entry = entry.get_DIE_from_attribute(links[0])
    return _shorten(os.fsdecode(_value(entry, "DW_AT_name")))


def demangle(symbol: str) -> str:
    """Return a symbol's name as the source has it, without arguments or a compiler's suffix."""
    name = re.sub(r"\.(constprop|isra|part|cold|\d).*", "", symbol)
    if name.startswith("_Z") and (library := _cpp_library()):
        text = library["__cxa_demangle"]
        text.restype = ctypes.c_char_p  # its few bytes are never freed
        name = _shorten(os.fsdecode(text(os.fsencode(name), None, None, None) or name))
    return name


def _shorten(name: str) -> str:
    """Leave out a C++ name's template arguments, its parameters and its return type."""
    name = re.sub(r"\(anonymous namespace\)::|\[abi:\w+\]", "", name)
    name, operator, rest = name.partition("operator")
    while (shorter := re.sub(r"<[^<>]*>", "", name)) != name:
        name = shorter
    if operator and "(" not in name and "<" not in name:
        return name.rpartition(" ")[2] + operator + re.split(r"(?<=[^<])<|(?<=.)\(", rest)[0]
    return re.split("[(<]", name)[0].rpartition(" ")[2]


@functools.cache
def _cpp_library() -> ctypes.CDLL | None:
    path = ctypes.util.find_library("stdc++") or ctypes.util.find_library("c++")
    return ctypes.CDLL(path) if path else None
