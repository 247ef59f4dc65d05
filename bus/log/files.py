"""Makes room for a new file, and never loses one that is there."""

import itertools
import warnings
from pathlib import Path

from rotorloop.scenario.errors import InputError, InputWarning

_MCAP_START = b"\x89MCAP"


def claim_log(path: Path) -> Path:
    """Make `path` an empty file. An earlier log there is kept under another name."""
    try:
        start = read_prefix(path, len(_MCAP_START))
        if start == _MCAP_START:
            back_up(path, "log")
        elif start:
            raise InputError(f"{path}: holds something other than a log; choose another name")
        touch(path)
    except OSError as error:
        raise write_error(path, error) from None
    return path


def back_up(path: Path, what: str) -> None:
    """Rename `path` to an unused name with `-old` in it, and warn the user."""
    backup = path.replace(create_unique(path.with_stem(f"{path.stem}-old")))
    warnings.warn(f"{path}: the {what} that was there is now {backup}", InputWarning, stacklevel=3)


def read_prefix(path: Path, size: int) -> bytes:
    """Return the first `size` bytes of `path`, or nothing if it is not a regular file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def touch(path: Path) -> None:
    if not path.is_fifo():  # opening a pipe would wait for its reader, and closing it would end it
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("ab").close()


def create_unique(path: Path) -> Path:
    """Create the first of `name.mcap`, `name-2.mcap`, ... that is free, and return its path."""
    for number in itertools.count(1):
        candidate = path.with_stem(f"{path.stem}-{number}") if number > 1 else path
        try:
            candidate.touch(exist_ok=False)
        except FileExistsError:
            continue
        return candidate
    raise AssertionError


def write_error(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror}; choose another place")
