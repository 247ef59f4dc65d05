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
    write_atomically(copy, content)
    return copy


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file at `path` in one step, because another process may be reading it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(os.urandom(8).hex())
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@functools.cache
def compiler_hash() -> str:
    """Return a hash of the files that decide how kernels are compiled."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


@functools.cache
def source_hash() -> str:
    """Return a hash of this package, and of every source file with a kernel or a struct."""
    digest = hashlib.sha256()
    for package in sorted(Path(__file__).parent.parent.iterdir()):
        for path in sorted(package.rglob("*.py")):
            source = path.read_bytes()
            if package.name == "kernels" or b"kernel\n" in source or b"(Struct)" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
