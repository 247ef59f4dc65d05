"""Calls the libraries of the `autopilots` extra, which parse ULog and DataFlash files."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from rotorloop.scenario.errors import InputError


@contextlib.contextmanager
def parsing(path: Path, source: str) -> Iterator[None]:
    """Turn a parser's failure into an `InputError`, and hide what it prints."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    except ImportError as error:
        raise InputError(
            f"{path}: is {source}, and reading it needs {str(error.name).split('.')[0]}; "
            "install it with: pip install -e '.[autopilots]'"
        ) from None
    except Exception:  # they raise every kind, also Exception itself
        raise InputError(
            f"{path}: starts as {source}, but is cut short or damaged; "
            "download it from the vehicle again"
        ) from None
