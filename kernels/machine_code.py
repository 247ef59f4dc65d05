"""Keeps each compiled kernel in a file of its own, with a checksum.

This replaces numba's disk cache, which loads a damaged file without checking it, and which falls
back to folders where it does not notice that a kernel's callees have changed.
"""

import functools
import hashlib
import os
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize

from rotorloop.kernels.cache import write_atomically

_CHECKSUM_SIZE = hashlib.sha256().digest_size


class MachineCodeCache:
    """The cache of one kernel, with the two methods that numba's dispatcher calls."""

    def __init__(self, folder: Path, name: str, fingerprint: str) -> None:
        self._folder = folder
        self._name = name
        self._fingerprint = fingerprint

    def load_overload(self, _signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if its file is missing or damaged."""
        context.refresh()
        path = self._path(context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
        if checksum != _checksum(path, payload):
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, _signature: Any, result: Any) -> None:
        """Write the compiled kernel, in place of any damaged file. Warn if that is not possible."""
        if result.library.has_dynamic_globals:  # it holds addresses in this process
            return
        path = self._path(result.codegen)
        payload = serialize.dumps(result._reduce())
        try:
            write_atomically(path, _checksum(path, payload) + payload)
        except OSError as error:
            _warn_once(
                f"{self._folder}: cannot be written: {error.strerror}, so every start has to "
                "compile; set ROTORLOOP_CACHE to a folder that can be"
            )

    def _path(self, codegen: Any) -> Path:
        """Return the file for this kernel, this processor, and this compiler with its settings."""
        settings = sorted(
            (name, value)
            for name, value in os.environ.items()
            if name.startswith("NUMBA_") and "CACHE" not in name
        )
        versions = (sys.version, numba.__version__, llvmlite.__version__)
        key = repr((self._fingerprint, codegen.magic_tuple(), versions, settings))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.bin"


def _checksum(path: Path, payload: bytes) -> bytes:
    """Return a hash that includes the file's name, so that another kernel's file fails too."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@functools.cache  # numba resets Python's own record of the warnings that it has shown
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
