"""The addresses of a flight's sockets, and the folders that hold them."""

import contextlib
import fcntl
import ipaddress
import os
import shutil
import socket
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.keys import Key, read_key
from rotorloop.scenario.errors import InputError

_LINKS = ("control", "record", "telemetry", "operator")
_MAX_FOLDER_LENGTH = 88  # a socket's path may have 103 bytes on macOS
_MAX_TEMP_LENGTH = 48  # bytes; a longer temporary folder leaves no room for ours inside it
_PRIVATE_PREFIX = "flight-"  # starts the name of each folder that `private_bus` makes


class Bus(NamedTuple):
    """The endpoints of a flight's four links, and the key that encrypts them, if any."""

    control: str
    record: str
    telemetry: str
    operator: str
    key: Key | None = None

    @property
    def address(self) -> str:
        """The address in the form that `--bus` takes."""
        return self.control.removeprefix("ipc://").removesuffix("/control")


def parse_bus(address: str, key: Path | None = None) -> Bus:
    """Parse a `--bus` address.

    It is a folder for `ipc://` sockets, or `tcp://HOST:PORT` for that port and the next three.
    """
    if address.startswith("tcp://"):
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port) <= 2**16 - len(_LINKS)):
            raise InputError(f"--bus {address}: expected a port, as in tcp://127.0.0.1:5550")
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
        if not (key or _is_loopback(host)):
            raise InputError(
                f"--bus {address}: beyond this machine the bus must be encrypted; make a key "
                "with `rotorloop key FILE` and give every node --key FILE"
            )
        endpoints = [f"tcp://{host}:{int(port) + i}" for i in range(len(_LINKS))]
    else:
        folder = Path(address.removeprefix("ipc://")).absolute()
        if "://" in address.removeprefix("ipc://"):
            raise InputError(f"--bus {address}: expected a folder or tcp://127.0.0.1:PORT")
        if len(os.fsencode(folder)) > _MAX_FOLDER_LENGTH:
            raise InputError(f"--bus {folder}: is too long for a socket; choose a shorter path")
        endpoints = [f"ipc://{folder / link}" for link in _LINKS]
    control, record, telemetry, operator = endpoints
    return Bus(control, record, telemetry, operator, read_key(key) if key else None)


def find_bus(address: str | None, key: Path | None = None) -> Bus:
    """Return the bus at `address`, or without one, the bus of this user's only running flight."""
    if address:
        return parse_bus(address, key)
    running = [str(f) for f in sorted(runtime_home().iterdir()) if is_listening(f / "operator")]
    if not running:
        raise InputError(
            "no flight is running here; start one with `rotorloop fly free-flight`, "
            "or give the address of one that was started with --bus"
        )
    if len(running) > 1:
        raise InputError(f"several flights are running; choose --bus {' or '.join(running)}")
    return parse_bus(running[0], key)


def runtime_home() -> Path:
    """Return this user's private folder for sockets, creating it if needed."""
    base = tempfile.gettempdir()
    if len(os.fsencode(base)) >= _MAX_TEMP_LENGTH:
        base = "/tmp"
    home = Path(base) / f"rotorloop-{os.getuid()}"
    home.mkdir(mode=0o700, exist_ok=True)
    status = home.lstat()
    if status.st_uid != os.getuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise InputError(f"{home}: is not a private folder of yours; remove it or set TMPDIR")
    return home


@contextlib.contextmanager
def private_bus(key: Path | None = None) -> Iterator[Bus]:
    """Create a bus that no other flight uses, and remove it afterwards.

    Its folder is locked while this process lives. An unlocked folder was therefore left by a killed
    flight, and is removed here.
    """
    for folder in runtime_home().glob(f"{_PRIVATE_PREFIX}*"):
        with contextlib.suppress(OSError), _locked(folder):
            shutil.rmtree(folder)
    folder = Path(tempfile.mkdtemp(prefix="new-", dir=runtime_home()))
    with _locked(folder):
        folder = folder.rename(folder.with_name(folder.name.replace("new-", _PRIVATE_PREFIX, 1)))
        try:
            yield parse_bus(str(folder), key)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_sockets(bus: Bus) -> None:
    """Remove the socket files that killed nodes left behind, and the folder if it is private."""
    if not bus.control.startswith("ipc://"):
        return
    folder = Path(bus.address)
    if folder.parent == runtime_home() and folder.name.startswith(_PRIVATE_PREFIX):
        shutil.rmtree(folder, ignore_errors=True)
    for path in (folder / link for link in _LINKS):
        if path.is_socket() and not is_listening(path):
            path.unlink(missing_ok=True)


def is_listening(path: Path) -> bool:
    """Whether a process accepts connections on the Unix socket at `path`."""
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.settimeout(1.0)
        probe.connect(str(path))
        return True
    return False


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold an exclusive lock on `folder`. Raises `OSError` if it is already locked."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return False
