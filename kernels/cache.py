"""The folder in which compiled code is kept, and the hash that tells when it is out of date."""

import functools
import hashlib
import os
import warnings
from pathlib import Path

_CHECKSUM_SIZE = hashlib.sha256().digest_size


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


def read_checked(path: Path) -> bytes | None:
    """Return what `write_checked` wrote, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    return payload if checksum == _checksum(path, payload) else None


def write_checked(path: Path, payload: bytes) -> None:
    """Write machine code with a checksum, in place of any damaged file. Warn if that fails."""
    try:
        write_atomically(path, _checksum(path, payload) + payload)
    except OSError as error:
        _warn_once(
            f"{path.parent}: cannot be written: {error.strerror}, so every start has to compile; "
            "set ROTORLOOP_CACHE to a folder that can be"
        )


def _checksum(path: Path, payload: bytes) -> bytes:
    """Return a hash that includes the file's name, so that another kernel's file fails too."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@functools.cache  # numba resets Python's own record of the warnings that it has shown
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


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
