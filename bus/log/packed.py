"""A second, binary copy of a log's contents, in MCAP attachments, that loads many times faster.

The JSON messages are authoritative. A release whose struct layouts differ ignores the attachments,
and reads the JSON messages instead.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import msgpack
import numpy as np
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Attachment
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

from rotorloop.bus.log.mcap_file import RECORD_HEADER
from rotorloop.bus.topics import TICK_TOPICS, row_type

OtherMessages = list[tuple[str, Any]]  # (topic, message) for the topics outside TICK_TOPICS

_LAYOUTS = [(topic, row_type(topic).descr) for topic in TICK_TOPICS]
_LAYOUT_HASH = zlib.crc32(repr(_LAYOUTS).encode())
MEDIA_TYPE = f"application/x-rotorloop-packed; layout={_LAYOUT_HASH:08x}"
_ZSTD_LEVEL = -3  # no entropy coding, which gains nothing on the bytes of floats
_BLOCK_ROWS = 256  # transposed at a time, so that they stay in the processor's cache


class PartPacker:
    """Collects rows and other messages, and packs them as the contents of an attachment."""

    def __init__(self) -> None:
        self.size = 0  # bytes collected; a message counts as the length of its JSON
        self._rows: dict[str, bytearray] = {}
        self._other_messages: OtherMessages = []
        # Both keep their buffers: fresh memory for each part would cost more than the packing.
        self._packer = msgpack.Packer(autoreset=False)
        self._compressor = zstandard.ZstdCompressor(level=_ZSTD_LEVEL, write_checksum=True)

    def add_rows(self, topic: str, rows: bytes) -> None:
        self._rows.setdefault(topic, bytearray()).extend(rows)
        self.size += len(rows)

    def add_message(self, topic: str, message: Mapping[str, Any], size: int) -> None:
        self._other_messages.append((topic, message))
        self.size += size

    def pack(self) -> bytes:
        """Return everything collected, and start a new part.

        Rows are transposed, so that each byte of a struct lies beside the same byte of the next
        struct, which compresses well.
        """
        packer = self._packer
        packer.reset()
        packer.pack_array_header(2)
        packer.pack_map_header(len(self._rows))
        for topic, rows in self._rows.items():
            packer.pack(topic)
            packer.pack(_transpose(_byte_matrix(rows, -1, row_type(topic).itemsize)))
        packer.pack(self._other_messages)
        self._rows, self._other_messages, self.size = {}, [], 0
        with packer.getbuffer() as content:
            return self._compressor.compress(content)


def _transpose(matrix: NDArray[np.uint8]) -> memoryview:
    transposed = np.empty(matrix.shape[::-1], np.uint8)
    for start in range(0, len(matrix), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        transposed[:, block] = matrix[block].T
    return transposed.reshape(-1).data


def read_parts(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], OtherMessages]]:
    """Yield the rows and other messages of each attachment that has this release's layout.

    May raise an exception of any type if the file is truncated or damaged.
    """
    file.seek(len(MCAP0_MAGIC))
    while True:
        opcode, length = RECORD_HEADER.unpack(file.read(RECORD_HEADER.size))
        end = file.tell() + length
        if opcode == Opcode.FOOTER:
            return
        if opcode == Opcode.ATTACHMENT:
            attachment = Attachment.read(ReadDataStream(file))
            if attachment.media_type == MEDIA_TYPE:
                columns, other_messages = msgpack.unpackb(zstandard.decompress(attachment.data))
                rows = {
                    topic: _byte_matrix(data, row_type(topic).itemsize, -1).T.tobytes()
                    for topic, data in columns.items()
                }
                yield rows, other_messages
        file.seek(end)


def _byte_matrix(data: bytes | bytearray, height: int, width: int) -> Any:
    return np.frombuffer(data, np.uint8).reshape(height, width)
