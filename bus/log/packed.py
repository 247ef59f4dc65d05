"""A second copy of a log's contents, in MCAP attachments, that loads many times faster.

The JSON messages are the log. A release whose structs differ passes over these, and reads those.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import msgpack
import numpy as np
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Attachment

from rotorloop.bus.topics import LOGGED, TICK_TOPICS
from rotorloop.kernels.structs import dtype

Notes = list[tuple[str, Any]]  # the topic and message of everything that is not a tick

_LAYOUT = zlib.crc32(repr([(t, dtype(LOGGED[t].message).descr) for t in TICK_TOPICS]).encode())
MEDIA_TYPE = f"application/x-rotorloop-packed; layout={_LAYOUT:08x}"
_MAGIC_SIZE = 8
_HEAD = struct.Struct("<BQ")  # of each MCAP record: its opcode and length


def pack_part(rows: Mapping[str, bytearray], notes: Notes) -> bytes:
    """Each byte of a struct is stored beside the same byte of the next, which compresses well."""
    columns = {topic: _grid(data, -1, _size(topic)).T.tobytes() for topic, data in rows.items()}
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return compressor.compress(msgpack.packb([columns, notes]))


def read_parts(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], Notes]]:
    """Raises an exception of any kind if the file is cut or damaged."""
    file.seek(_MAGIC_SIZE)
    while True:
        opcode, length = _HEAD.unpack(file.read(_HEAD.size))
        end = file.tell() + length
        if opcode == Opcode.FOOTER:
            return
        if opcode == Opcode.ATTACHMENT:
            attachment = Attachment.read(ReadDataStream(file))
            if attachment.media_type == MEDIA_TYPE:
                columns, notes = msgpack.unpackb(zstandard.decompress(attachment.data))
                yield {t: _grid(c, _size(t), -1).T.tobytes() for t, c in columns.items()}, notes
        file.seek(end)


def _size(topic: str) -> int:
    return dtype(LOGGED[topic].message).itemsize


def _grid(data: bytes | bytearray, height: int, width: int) -> Any:
    return np.frombuffer(data, np.uint8).reshape(height, width)
