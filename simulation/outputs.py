"""Checks that output files can be written before the work starts, and protects existing files."""

import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

from rotorloop.bus.log.files import back_up, create_unique, read_prefix, touch, write_error
from rotorloop.bus.log.files import claim_log as claim_log
from rotorloop.scenario.errors import InputError


def new_log(name: str) -> Path:
    """Create an empty file in ./logs, named for the scenario and the time, and return its path."""
    stem = re.sub(r"[^\w.-]+", "-", name)[:80]
    path = Path("logs") / f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}.mcap"
    try:
        path.parent.mkdir(exist_ok=True)
        return create_unique(path)
    except OSError as error:
        raise write_error(path, error) from None


def claim_export(path: Path, start: bytes, others: Iterable[str | Path | None] = ()) -> Path:
    """Check that an export can be written to `path`, and return `path`.

    It may replace only an earlier export, which is a file that begins with the bytes `start`. It
    may not replace any of `others`.
    """
    try:
        if os.path.realpath(path) in {os.path.realpath(other) for other in others if other}:
            raise InputError(f"{path}: is a log or an input of this flight; choose another name")
        if read_prefix(path, len(start)) not in (b"", start):
            raise InputError(
                f"{path}: holds something else, which would be lost; choose another name"
            )
        existed = os.path.lexists(path)
        touch(path)
        if not existed:  # leave no empty file, since the flight may still be refused
            path.unlink()
    except OSError as error:
        raise write_error(path, error) from None
    return path


def check_fit_outputs(out: Path, inputs: Iterable[Path]) -> None:
    """Check that a fitted vehicle can be written to `out`, and its picture beside it."""
    input_paths = set(map(os.path.realpath, inputs))
    if not out.name or out.suffix not in ("", ".toml"):
        raise InputError(f"--out {out}: is to be a vehicle file; end its name with .toml")
    for path in (out, out.with_suffix(".png")):
        if os.path.realpath(path) in input_paths:
            raise InputError(f"{path}: is an input of this fit; choose another name for --out")
        if os.path.exists(path) and not path.is_file():  # noqa: PTH110  (never raises)
            raise InputError(f"{path}: is there, and is not a file; choose another name for --out")


def write_with_backup(path: Path, data: bytes) -> None:
    """Write `data` to `path`. A different file that was there is kept under another name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and path.read_bytes() not in (b"", data):
            back_up(path, "file")
        path.write_bytes(data)
    except OSError as error:
        raise write_error(path, error) from None
