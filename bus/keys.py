"""CurveZMQ encryption of a bus. A flight's nodes share one key pair, and accept no other."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import zmq

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.text import read_text


class Key(NamedTuple):
    """A CurveZMQ key pair."""

    public: bytes
    secret: bytes

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to accept a client with this public key. pyzmq's authenticator calls it."""
        return key == self.public


def write_key(path: Path) -> None:
    """Write a new key pair as a ZeroMQ certificate, which other languages' bindings can read."""
    public, secret = (part.decode() for part in zmq.curve_keypair())
    text = (
        "# Whoever has this file can watch and command a flight that uses it.\n"
        f'curve\n    public-key = "{public}"\n    secret-key = "{secret}"\n'
    )
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def read_key(path: Path) -> Key:
    found = re.search(r'secret-key\s*=\s*"([!-~]{40})"', read_text(path, 2**16))
    try:
        secret = found[1].encode() if found else b""
        return Key(zmq.curve_public(secret), secret)
    except (ValueError, zmq.ZMQError):
        raise InputError(f"{path}: holds no secret key; make one with `rotorloop key`") from None


def enable_encryption(socket: zmq.Socket[bytes], key: Key, bind: bool) -> Any:
    """Make `socket` a CurveZMQ server if it will bind, or else a client.

    For a server, returns the authenticator, which the caller must stop.
    """
    socket.curve_publickey, socket.curve_secretkey = key
    if not bind:
        socket.curve_serverkey = key.public
        return None
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve_callback(credentials_provider=key)
    socket.curve_server = True
    return authenticator
