"""The folder in which compiled code is kept, and the hash that tells when it is out of date."""

import functools
import hashlib
import os
from pathlib import Path


def cache_home() -> Path:
    """The folder for everything that rotorloop builds on first use."""
    if chosen := os.environ.get("ROTORLOOP_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rotorloop"


def cached_copy(name: str, content: bytes) -> Path:
    """A file whose path stands for this content alone."""
    copy = cache_home() / "copies" / hashlib.sha256(content).hexdigest()[:16] / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    draft = copy.with_name(os.urandom(8).hex())  # another process may be reading the copy
    draft.write_bytes(content)
    return draft.replace(copy)


@functools.cache
def source_hash() -> str:
    """A hash of every source file that goes into compiled code.

    numba's own cache misses a change to a function that is called from another file.
    """
    digest = hashlib.sha256()
    for package in sorted(Path(__file__).parent.parent.iterdir()):
        for path in sorted(package.rglob("*.py")):
            source = path.read_bytes()
            if package.name == "kernels" or b"@kernel" in source or b"(Struct)" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
