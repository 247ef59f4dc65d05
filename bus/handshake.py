"""Finds out whether a key is the reason why a server refuses a link's handshake.

ZeroMQ reports a wrong key just as it reports any server that hangs up, such as a tunnel whose far
end is not up yet. The server's greeting tells them apart (https://rfc.zeromq.org/spec/37).
"""

import contextlib
import socket

_GREETING_START = b"\xff" + bytes(8) + b"\x7f\x03"  # the signature and the major version
_MECHANISM = slice(12, 32)  # of the greeting
_TIMEOUT = 1.0  # s


def is_encrypted(endpoint: str) -> bool | None:
    """Whether the ZeroMQ server at `endpoint` uses CurveZMQ, or None if none greets us there."""
    with contextlib.suppress(OSError), _connect(endpoint) as server, server.makefile("rb") as file:
        server.sendall(_GREETING_START)
        mechanism = file.read(_MECHANISM.stop)[_MECHANISM].rstrip(b"\0")
        return {b"CURVE": True, b"NULL": False}.get(mechanism)
    return None


def key_problem(has_key: bool, server_is_encrypted: bool) -> str:
    """Return the end of a sentence about a flight that refuses the handshake."""
    if not has_key:
        return "is encrypted, and no key was given; give the key file that it was started with"
    if not server_is_encrypted:
        return "was started without a key; leave the key out, or give it to every node"
    return "refuses this key; give the key file that it was started with"


def _connect(endpoint: str) -> socket.socket:
    scheme, _, address = endpoint.partition("://")
    host, _, port = address.rpartition(":")
    server = socket.socket(socket.AF_UNIX if scheme == "ipc" else socket.AF_INET)
    try:
        server.settimeout(_TIMEOUT)
        server.connect(address if scheme == "ipc" else (host, int(port)))
    except OSError:
        server.close()
        raise
    return server
