"""MAVLink over a socket. pymavlink packs the messages, and this finds them among bad bytes."""

import contextlib
import re
import socket
import struct
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

__all__ = ["LOOPBACK", "LinkClosed", "MavlinkChannel", "MavlinkMessage", "integer_as_float", "mav"]

MavlinkMessage = Any  # one of pymavlink's classes
LOOPBACK = "127.0.0.1"

_START = re.compile(b"[\xfd\xfe]")  # of a packet of version 2 or 1
_SIGNATURE_LENGTH = 13


class LinkClosed(Exception):
    """The autopilot has closed a connection."""


class MavlinkChannel:
    """One end of a MAVLink link, on a connected socket that does not block."""

    def __init__(self, connection: socket.socket, component: int) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.dropped = 0  # runs of bytes that were no packet
        self._is_stream = connection.type == socket.SOCK_STREAM
        if self._is_stream:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._codec = mav.MAVLink(None, 255, component)
        self._pending = b""

    def send(self, *messages: MavlinkMessage, system: int = 255) -> None:
        """Send the messages together. They are lost if the autopilot has stopped reading."""
        codec = self._codec
        codec.srcSystem = system
        packets = b""
        for message in messages:
            packets += message.pack(codec)
            codec.seq = (codec.seq + 1) % 256
        with contextlib.suppress(OSError):  # `receive` finds a connection that has closed
            self.socket.send(packets)

    def receive(self) -> list[MavlinkMessage]:
        """Return the messages of one read, without waiting. Raises `LinkClosed`."""
        try:
            data = self.socket.recv(65536)
        except (BlockingIOError, ConnectionRefusedError):  # the second is UDP's answer to a send
            return []
        except OSError:
            data = b""
        if self._is_stream and not data:
            raise LinkClosed
        messages, self._pending = self._split(self._pending + data)
        if self._pending and not self._is_stream:
            self._pending = b""
            self.dropped += 1
        return messages

    def _split(self, data: bytes) -> tuple[list[MavlinkMessage], bytes]:
        """Return the valid packets in `data`, and the end of it that may be the start of another.

        A damaged length must not hide the packets behind it: in lockstep no more bytes would come.
        """
        messages = []
        done = cursor = 0
        incomplete = None
        while match := _START.search(data, cursor):
            start, cursor = match.span()
            end = start + _length(data[start : start + 3])
            if end > len(data):
                incomplete = start if incomplete is None and start >= done else incomplete
                continue
            try:
                message = self._codec.decode(bytearray(data[start:end]))
            except (mav.MAVError, ValueError):
                continue
            # A newer autopilot has messages whose checksum pymavlink cannot check.
            if isinstance(message, mav.MAVLink_unknown):
                if start == done and (end == len(data) or _START.match(data, end)):
                    done = end  # the search goes on inside it, in case it is a damaged one
                continue
            messages.append(message)
            self.dropped += start != done
            done = cursor = end
            incomplete = None
        rest = len(data) if incomplete is None else incomplete
        self.dropped += rest > done
        return messages, data[rest:]


def integer_as_float(value: float) -> float:
    """Return the float32 with the bytes of an integer, as PX4 sends such a parameter."""
    return float(struct.unpack("<f", struct.pack("<I", round(value) % 2**32))[0])


def _length(header: bytes) -> int:
    """Return a packet's length from its first three bytes, or a lower bound if there are fewer."""
    version, payload, flags = header.ljust(3, b"\0")
    return payload + (8 if version == 0xFE else 12 + _SIGNATURE_LENGTH * (flags & 1))
