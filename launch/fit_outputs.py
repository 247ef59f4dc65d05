"""Writes a fit's files without losing any that were there."""

import itertools
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from rotorloop.scenario.errors import InputError, InputWarning


def check_outputs(out: Path, inputs: Sequence[Path]) -> None:
    """Before the fit: that the vehicle and its picture can have their names."""
    taken = set(map(os.path.realpath, inputs))
    if not out.name or out.suffix not in ("", ".toml"):
        raise InputError(f"--out {out}: is to be a vehicle file; end its name with .toml")
    for path in (out, out.with_suffix(".png")):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: is an input of this fit; choose another name for --out")
        if os.path.exists(path) and not path.is_file():  # noqa: PTH110  (never raises)
            raise InputError(f"{path}: is there, and is not a file; choose another name for --out")


def write_keeping(path: Path, data: bytes) -> None:
    """A different file that was there is kept under another name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.read_bytes() not in (b"", data):
            endings = itertools.chain(["old"], (f"old-{n}" for n in itertools.count(2)))
            names = (path.with_stem(f"{path.stem}-{ending}") for ending in endings)
            kept = path.replace(next(name for name in names if not os.path.lexists(name)))
            message = f"{path}: the file that was there is now {kept}"
            warnings.warn(message, InputWarning, stacklevel=2)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}; choose another place"
        ) from None
