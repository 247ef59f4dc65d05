"""The host's side of board/frame.h."""

import math
import zlib
from enum import IntEnum

import numpy as np


class FrameKind(IntEnum):
    HELLO = 1
    PARAMETERS = 2
    TICK = 3
    NO_FLIGHT = 4


def encode(kind: int, message: bytes | bytearray = b"") -> bytes:
    words = np.frombuffer(message, "<u4")
    body = (
        bytes([kind])
        + np.packbits(words != 0, bitorder="little").tobytes()
        + words[words != 0].tobytes()
    )
    stuffed = bytearray()
    for run in (body + zlib.crc32(body).to_bytes(4, "little")).split(b"\0"):
        while len(run) >= 254:
            stuffed += b"\xff" + run[:254]
            run = run[254:]
        stuffed += bytes([len(run) + 1]) + run
    return b"\0" + stuffed + b"\0"


def decode(stuffed: bytes) -> bytes | None:
    """The body of the frame between two zero bytes, or None if it is damaged."""
    body, at = bytearray(), 0
    while at < len(stuffed):
        code = stuffed[at]
        body += stuffed[at + 1 : at + code]
        at += code
        if code != 255 and at < len(stuffed):
            body.append(0)
    whole = at == len(stuffed) and len(body) > 4
    return (
        bytes(body[:-4])
        if whole and zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little")
        else None
    )


def read(body: bytes, size: int) -> bytes | None:
    """The message in a frame's body, or None if it is not `size` bytes."""
    start = 1 + math.ceil(size / 32)
    sent = (
        np.unpackbits(np.frombuffer(body[1:start], np.uint8), count=size // 4, bitorder="little")
        != 0
    )
    if len(body) != start + 4 * sent.sum():
        return None
    words = np.zeros(size // 4, "<u4")
    words[sent] = np.frombuffer(body[start:], "<u4")
    return words.tobytes()


def longest(words: int, sent: int) -> int:
    """The bytes on the line for a message of `words`, of which `sent` are not zero."""
    body = 1 + math.ceil(words / 8) + 4 * sent + 4
    return body + body // 254 + 3
