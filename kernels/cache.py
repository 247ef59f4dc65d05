"""The folder in which compiled code is kept, and the hash that tells when it is out of date."""

import functools
import hashlib
import os
from pathlib import Path


def cache_home() -> Path:
    """Return the folder for everything that rotorloop builds on first use."""
    if folder := os.environ.get("ROTORLOOP_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rotorloop"


def cached_copy(name: str, content: bytes) -> Path:
    """Write `content` to a file in the cache whose path includes its hash, and return that path."""
    copy = cache_home() / "copies" / hashlib.sha256(content).hexdigest()[:16] / name
    copy.parent.mkdir(parents=True, exist_ok=True)
    # Replace the file atomically: another process may be reading it.
    temporary = copy.with_name(os.urandom(8).hex())
    temporary.write_bytes(content)
    return temporary.replace(copy)


@functools.cache
def source_hash() -> str:
    """Return a hash of every source file that goes into compiled code.

    numba's own cache misses a change to a function that is called from another file.
    """
    digest = hashlib.sha256()
    for package in sorted(Path(__file__).parent.parent.iterdir()):
        for path in sorted(package.rglob("*.py")):
            source = path.read_bytes()
            if package.name == "kernels" or b"@kernel" in source or b"(Struct)" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
