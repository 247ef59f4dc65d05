"""Finds a user's C and C++ files, and the compiler flags that come with them."""

import collections
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rotorloop.scenario.errors import InputError, InputWarning

FLAGS_FILE = "compile_flags.txt"  # the name and the form are clangd's
CPP_SUFFIXES = (".cc", ".cpp", ".cxx", ".c++", ".C")
SOURCE_SUFFIXES = (".c", *CPP_SUFFIXES)
QUOTED_INCLUDE = re.compile(r'^\s*#\s*include\s*"(.+?)"', re.MULTILINE)

_ASSEMBLY_SUFFIXES = (".s", ".S")
_HEADER_SUFFIXES = (".h", ".hh", ".hpp", ".hxx")
_INCLUDE_FOLDERS = ("include", "inc")
_SKIPPED_FOLDERS = ("build", "test", "tests")
_MAX_FILES = 500  # more is taken for a wrong folder
_FOLDER_OPTION = re.compile(r"(-I|-isystem|-iquote|-idirafter)\s*(.+)", re.DOTALL)
_VALUE_OPTION = re.compile(r"(-D|-U|-include)\s*(.+)", re.DOTALL)
_PLAIN_OPTION = re.compile(r"(-std=|-O|-W(?![alp],)|-w$|-f(?!lto))\S*")

_Option = tuple[str, ...]  # its words


class Sources(NamedTuple):
    """A user's controller in C or C++. Its paths are absolute."""

    label: str  # as the user wrote it
    path: Path  # of the file or the folder
    folder: Path
    files: list[Path]
    flags: list[str]  # for the compiler
    include_folders: list[Path]

    @property
    def has_cpp(self) -> bool:
        return any(file.suffix in CPP_SUFFIXES for file in self.files)

    def flags_for(self, file: Path) -> list[str]:
        """Return the flags, without a -std for the other language."""
        is_cpp = file.suffix in CPP_SUFFIXES
        return [f for f in self.flags if not f.startswith("-std=") or ("++" in f) == is_cpp]


def is_source(path: Path) -> bool:
    """Whether `path` names a C or C++ file, or a folder."""
    return path.suffix in SOURCE_SUFFIXES or os.path.isdir(path)  # noqa: PTH112  (never raises)


def find_sources(path: Path, label: str) -> Sources:
    """Return the sources that a file or a folder stands for. Raises `InputError`."""
    path = path.absolute()
    folder = path if path.is_dir() else path.parent
    options = list(_read_flags(folder / FLAGS_FILE))
    files = [path]
    if path.is_dir():
        found = list(_walk(path))
        files = [file for file in found if file.suffix in SOURCE_SUFFIXES]
        if not 0 < len(files) <= _MAX_FILES:
            amount = f"{len(files):,} C and C++ files, which is too many" if files else "no file"
            raise InputError(
                f"--controller {label}: holds {amount}"
                f"{'' if files else ' that ends in ' + ', '.join(SOURCE_SUFFIXES[:4])}"
            )
        for file in found:
            if file.suffix in _ASSEMBLY_SUFFIXES:
                _warn(f"{file}: is left out, since only C and C++ are built")
        options += _search_options(path, found, options)
    folders = [Path(option[1]) for option in options if _FOLDER_OPTION.match(" ".join(option))]
    flags = [word for option in options for word in option]
    return Sources(label, path, folder, files, flags, [*{file.parent for file in files}, *folders])


def _search_options(root: Path, found: list[Path], given: list[_Option]) -> list[_Option]:
    """Return the options that find a folder's headers. The user's own folders come first."""
    usual = [path for path in sorted(root.iterdir()) if path.name.lower() in _INCLUDE_FOLDERS]
    chosen = [Path(option[1]) for option in given if option[0] in ("-iquote", "-I")] + usual
    homes = sorted({file.parent for file in found if file.suffix in _HEADER_SUFFIXES})
    names = collections.Counter(file.name for file in found if file.suffix in _HEADER_SUFFIXES)
    for file in found if any(count > 1 for count in names.values()) else ():
        is_code = file.suffix in (*SOURCE_SUFFIXES, *_HEADER_SUFFIXES) and file.is_file()
        for name in QUOTED_INCLUDE.findall(file.read_text("latin-1") if is_code else ""):
            if names[name] > 1 and not any((h / name).exists() for h in (file.parent, *chosen)):
                first = next(home for home in homes if (home / name).exists())
                _warn(
                    f"{file}: {names[name]} folders have a {name}, and it gets the one in {first}; "
                    f"choose with -I in {FLAGS_FILE}"
                )
    # -iquote is only for #include "...", so a user's math.h cannot hide the C library's.
    return [
        *(("-iquote", str(home)) for home in dict.fromkeys([*chosen, *homes])),
        *(("-I", str(home)) for home in usual),
        ("-idirafter", str(root)),
    ]


def _walk(root: Path) -> Iterator[Path]:
    """Yield the files under `root` in a fixed order, but not hidden ones, tests or builds."""
    seen = {root.resolve()}
    for name, subfolders, files in os.walk(root, followlinks=True):
        wanted = []
        for subfolder in sorted(subfolders):
            real = Path(name, subfolder).resolve()
            if not (subfolder[0] == "." or subfolder.lower() in _SKIPPED_FOLDERS or real in seen):
                seen.add(real)
                wanted.append(subfolder)
        subfolders[:] = wanted
        yield from (Path(name, file) for file in sorted(files) if file[0] != ".")


def _read_flags(path: Path) -> Iterator[_Option]:
    """Yield each option in a flags file, with the folders made absolute."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    lines = [line.strip() for line in content.decode(encoding, "replace").splitlines()]
    text = "\n".join(line for line in lines if line and not line.startswith("#"))
    for option in filter(None, re.split(r"\s+(?=-[A-Za-z-])", text)):
        match = _FOLDER_OPTION.fullmatch(option) or _VALUE_OPTION.fullmatch(option)
        if "\0" in option or (match and "\n" in match[2]):
            raise InputError(f"{path}: {option!r:.80} is not a compiler option; give one a line")
        if match and match.re is _FOLDER_OPTION:
            folder = path.parent / os.path.expanduser(match[2].strip("\"'"))  # noqa: PTH111
            if not os.path.isdir(folder):  # noqa: PTH112  (never raises)
                _warn(f"{path}: there is no folder {folder}")
            yield match[1], str(folder)
        elif match:
            yield match[1], match[2]
        elif _PLAIN_OPTION.fullmatch(option):
            yield (option,)
        else:
            _warn(f"{path}: {option!r:.80} is left out; it is for another kind of build")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
