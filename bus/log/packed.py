"""A second, binary copy of a log's contents, in MCAP attachments, that loads many times faster.

The JSON messages are authoritative. A release whose struct layouts differ ignores the attachments,
and reads the JSON messages instead.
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

OtherMessages = list[tuple[str, Any]]  # (topic, message) for the topics outside TICK_TOPICS

_LAYOUTS = [(topic, dtype(LOGGED[topic].message).descr) for topic in TICK_TOPICS]
_LAYOUT_HASH = zlib.crc32(repr(_LAYOUTS).encode())
MEDIA_TYPE = f"application/x-rotorloop-packed; layout={_LAYOUT_HASH:08x}"
_MAGIC_SIZE = 8  # bytes at the start of an MCAP file
_RECORD_HEADER = struct.Struct("<BQ")  # of each MCAP record: its opcode and length


def pack_part(rows: Mapping[str, bytearray], other_messages: OtherMessages) -> bytes:
    """Return the contents of one attachment.

    Rows are transposed, so that each byte of a struct lies beside the same byte of the next struct,
    which compresses well.
    """
    columns = {
        topic: _byte_matrix(data, -1, _row_size(topic)).T.tobytes() for topic, data in rows.items()
    }
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return compressor.compress(msgpack.packb([columns, other_messages]))


def read_parts(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], OtherMessages]]:
    """Yield the rows and other messages of each attachment that has this release's layout.

    May raise an exception of any type if the file is truncated or damaged.
    """
    file.seek(_MAGIC_SIZE)
    while True:
        opcode, length = _RECORD_HEADER.unpack(file.read(_RECORD_HEADER.size))
        end = file.tell() + length
        if opcode == Opcode.FOOTER:
            return
        if opcode == Opcode.ATTACHMENT:
            attachment = Attachment.read(ReadDataStream(file))
            if attachment.media_type == MEDIA_TYPE:
                columns, other_messages = msgpack.unpackb(zstandard.decompress(attachment.data))
                rows = {
                    topic: _byte_matrix(data, _row_size(topic), -1).T.tobytes()
                    for topic, data in columns.items()
                }
                yield rows, other_messages
        file.seek(end)


def _row_size(topic: str) -> int:
    return dtype(LOGGED[topic].message).itemsize


def _byte_matrix(data: bytes | bytearray, height: int, width: int) -> Any:
    return np.frombuffer(data, np.uint8).reshape(height, width)
