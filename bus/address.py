"""Where a flight's sockets are."""

import contextlib
import ipaddress
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rotorloop.scenario.errors import InputError

_LINKS = ("control", "record", "telemetry")
_MAX_FOLDER_LENGTH = 88  # a socket's path may have 103 bytes on macOS


class Bus(NamedTuple):
    """The endpoints of the three links."""

    control: str
    record: str
    telemetry: str


def parse_bus(address: str) -> Bus:
    """A folder for `ipc://` sockets, or `tcp://HOST:PORT` for that port and the next two."""
    if address.startswith("tcp://"):
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port) < 65534):
            raise InputError(f"--bus {address}: expected a port, as in tcp://127.0.0.1:5550")
        host = "127.0.0.1" if host == "localhost" else host
        if not _is_loopback(host):
            raise InputError(
                f"--bus {address}: the bus is not encrypted, so it stays on this machine; "
                "use tcp://127.0.0.1:PORT, with an SSH tunnel to reach another"
            )
        return Bus(*(f"tcp://{host}:{int(port) + i}" for i in range(len(_LINKS))))
    folder = Path(address.removeprefix("ipc://")).absolute()
    if "://" in address.removeprefix("ipc://"):
        raise InputError(f"--bus {address}: expected a folder or tcp://127.0.0.1:PORT")
    if len(os.fsencode(folder)) > _MAX_FOLDER_LENGTH:
        raise InputError(f"--bus {folder}: is too long for a socket; choose a shorter path")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--bus {folder}: cannot be made a folder: {error.strerror}") from None
    return Bus(*(f"ipc://{folder / link}" for link in _LINKS))


def runtime_home() -> Path:
    """This user's private folder for sockets."""
    base = tempfile.gettempdir()
    home = Path(base if len(os.fsencode(base)) < 48 else "/tmp") / f"rotorloop-{os.getuid()}"
    home.mkdir(mode=0o700, exist_ok=True)
    status = home.lstat()
    if status.st_uid != os.getuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise InputError(f"{home}: is not a private folder of yours; remove it or set TMPDIR")
    return home


@contextlib.contextmanager
def private_bus() -> Iterator[Bus]:
    """A bus that no other flight uses, removed afterwards."""
    folder = tempfile.mkdtemp(prefix="flight-", dir=runtime_home())
    try:
        yield parse_bus(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_if_abandoned(bus: Bus) -> None:
    """Clear away a private bus whose launcher has died."""
    folder = Path(bus.control.removeprefix("ipc://")).parent
    if folder.parent == runtime_home() and folder.name.startswith("flight-"):
        shutil.rmtree(folder, ignore_errors=True)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return False
