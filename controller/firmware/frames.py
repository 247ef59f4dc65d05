"""Encodes and decodes serial frames on the PC's side. board/frame.h describes the format."""

import math
import zlib
from enum import IntEnum

import numpy as np

_CRC_SIZE = 4  # bytes
_MAX_RUN = 254  # bytes in one COBS block; the code byte 255 says that no zero follows them


class FrameKind(IntEnum):
    """The first byte of a frame's body. board/server.h and user/server.c describe each kind."""

    HELLO = 1
    PARAMETERS = 2
    TICK = 3
    NO_FLIGHT = 4
    FAULT = 5
    RESTART = 6
    READ = 7
    WRITE = 8
    SKIP = 9
    SIGNALS = 10


def encode(kind: int, message: bytes | bytearray = b"") -> bytes:
    """Return the frame for `message`, with the zero byte at each end."""
    words = np.frombuffer(message, "<u4")
    bitmap = np.packbits(words != 0, bitorder="little")
    body = bytes([kind]) + bitmap.tobytes() + words[words != 0].tobytes()
    stuffed = bytearray()
    for run in (body + zlib.crc32(body).to_bytes(_CRC_SIZE, "little")).split(b"\0"):
        while len(run) >= _MAX_RUN:
            stuffed += b"\xff" + run[:_MAX_RUN]
            run = run[_MAX_RUN:]
        stuffed += bytes([len(run) + 1]) + run
    return b"\0" + stuffed + b"\0"


def decode(stuffed: bytes) -> bytes | None:
    """Return the body of the frame between two zero bytes, or None if it is damaged."""
    decoded = bytearray()
    index = 0
    while index < len(stuffed):
        code = stuffed[index]
        decoded += stuffed[index + 1 : index + code]
        index += code
        if code != _MAX_RUN + 1 and index < len(stuffed):
            decoded.append(0)
    if index != len(stuffed) or len(decoded) <= _CRC_SIZE:
        return None
    body, crc = bytes(decoded[:-_CRC_SIZE]), decoded[-_CRC_SIZE:]
    return body if zlib.crc32(body) == int.from_bytes(crc, "little") else None


def read(body: bytes, size: int) -> bytes | None:
    """Return the message in a frame's body, or None if it is not `size` bytes."""
    start = 1 + math.ceil(size / 32)  # after the kind, and a bit for each word
    bitmap = np.frombuffer(body[1:start], np.uint8)
    nonzero = np.unpackbits(bitmap, count=size // 4, bitorder="little") != 0
    if len(body) != start + 4 * nonzero.sum():
        return None
    words = np.zeros(size // 4, "<u4")
    words[nonzero] = np.frombuffer(body[start:], "<u4")
    return words.tobytes()


def max_frame_size(word_count: int, nonzero_count: int) -> int:
    """Return the most bytes in the frame of a message with so many words, and nonzero words."""
    body = 1 + math.ceil(word_count / 8) + 4 * nonzero_count + _CRC_SIZE
    return body + body // _MAX_RUN + 3  # the first COBS code, and a zero at each end
