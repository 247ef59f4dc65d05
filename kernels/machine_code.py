"""Keeps each compiled kernel in a file of its own, with a checksum.

This replaces numba's disk cache, which loads a damaged file without checking it, and which falls
back to folders where it does not notice that a kernel's callees have changed.
"""

import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize

from rotorloop.kernels.cache import read_checked, write_checked


class MachineCodeCache:
    """The cache of one kernel, with the two methods that numba's dispatcher calls."""

    def __init__(self, folder: Path, name: str, fingerprint: str) -> None:
        self._folder = folder
        self._name = name
        self._fingerprint = fingerprint

    def load_overload(self, _signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if its file is missing or damaged."""
        context.refresh()
        if (payload := read_checked(self._path(context.codegen()))) is None:
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, _signature: Any, result: Any) -> None:
        """Write the compiled kernel."""
        if not result.library.has_dynamic_globals:  # those are addresses in this process
            write_checked(self._path(result.codegen), serialize.dumps(result._reduce()))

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
