"""Writes an indexed MCAP file, and takes a whole batch of messages in one call.

The `mcap` library's writer takes one message at a time, which costs more than encoding and
compressing it. So messages and their index are laid out here, and the library encodes the rest.
"""

import io
import struct
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import BinaryIO

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

_CHUNK_SIZE = 2**20  # bytes, before compression, at which a chunk is written
# On JSON numbers, this is twice as fast as the default level, and the result is smaller too.
_ZSTD = zstandard.ZstdCompressionParameters.from_level(1, hash_log=12)

RECORD_HEADER = struct.Struct("<BQ")  # of every record: its opcode, and the length of the rest
# What precedes a message's data: the record's header, channel, sequence, log time and publish time.
_MESSAGE_HEADER = struct.Struct("<BQHIQQ")
_MESSAGE_HEADERS = np.dtype("u1, <u8, <u2, <u4, <u8, <u8")  # the same, for a batch
_MESSAGE_FIELDS_SIZE = _MESSAGE_HEADER.size - RECORD_HEADER.size
_INDEX_FIELDS = struct.Struct("<HI")  # of a message index: its channel, and its entries' bytes
_CRC_SIZE = 4  # bytes


class McapFile:
    """Writes to `file`, in compressed chunks with checksums. Times are in nanoseconds."""

    def __init__(self, file: BinaryIO, library: str) -> None:
        self._file = file
        self._size = 0  # bytes written; a device such as /dev/null cannot tell
        self._compressor = zstandard.ZstdCompressor(compression_params=_ZSTD)
        self._chunk = io.BytesIO()  # overwritten by each chunk, since fresh memory is slow
        # For each channel in this chunk: the log time and then the offset of each of its messages.
        self._entries: defaultdict[int, array[int]] = defaultdict(lambda: array("Q"))
        self._message_counts: Counter[int] = Counter()
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunk_indexes: list[records.ChunkIndex] = []
        self._attachment_indexes: list[records.AttachmentIndex] = []
        self._metadata_indexes: list[records.MetadataIndex] = []
        self._append(MCAP0_MAGIC)
        self._write(records.Header(profile="", library=library))

    def add_schema(self, name: str, encoding: str, data: bytes) -> int:
        """Add a schema, and return its id."""
        schema = records.Schema(id=len(self._schemas) + 1, name=name, encoding=encoding, data=data)
        self._schemas.append(schema)
        self._chunk.write(_encode([schema]))
        return schema.id

    def add_channel(
        self, topic: str, encoding: str, schema_id: int, metadata: Mapping[str, str]
    ) -> int:
        """Add a channel, and return its id. A `schema_id` of 0 means that it has no schema."""
        channel = records.Channel(
            id=len(self._channels) + 1,
            topic=topic,
            message_encoding=encoding,
            metadata=dict(metadata),
            schema_id=schema_id,
        )
        self._channels.append(channel)
        self._chunk.write(_encode([channel]))
        return channel.id

    def add_message(self, channel: int, log_time: int, publish_time: int, data: bytes) -> None:
        length = _MESSAGE_FIELDS_SIZE + len(data)
        header = _MESSAGE_HEADER.pack(Opcode.MESSAGE, length, channel, 0, log_time, publish_time)
        self._entries[channel].extend((log_time, self._chunk.tell()))
        self._chunk.write(header + data)
        if self._chunk.tell() >= _CHUNK_SIZE:
            self._write_chunk()

    def add_messages(self, channel: int, times: NDArray[np.uint64], data: Sequence[bytes]) -> None:
        """Add one or more messages, each with the same log time and publish time."""
        lengths = np.fromiter(map(len, data), np.uint64, len(data)) + _MESSAGE_FIELDS_SIZE
        headers = np.empty(len(data), _MESSAGE_HEADERS)
        fields = (Opcode.MESSAGE.value, lengths, channel, 0, times, times)
        for name, values in zip(_MESSAGE_HEADERS.names or (), fields, strict=True):
            headers[name] = values
        sizes = lengths + RECORD_HEADER.size
        offsets = sizes.cumsum() - sizes + self._chunk.tell()
        self._entries[channel].frombytes(np.column_stack((times, offsets)).tobytes())
        pieces = [b""] * (2 * len(data))
        pieces[::2] = headers.view(f"V{headers.itemsize}").tolist()
        pieces[1::2] = data
        self._chunk.writelines(pieces)
        if self._chunk.tell() >= _CHUNK_SIZE:
            self._write_chunk()

    def add_attachment(self, name: str, media_type: str, data: bytes) -> None:
        """Write an attachment now, so ahead of the messages in the open chunk."""
        offset, length = self._write(records.Attachment(0, 0, name, media_type, data))
        index = records.AttachmentIndex(offset, length, 0, 0, len(data), name, media_type)
        self._attachment_indexes.append(index)

    def add_metadata(self, name: str, metadata: Mapping[str, str]) -> None:
        offset, length = self._write(records.Metadata(name, dict(metadata)))
        self._metadata_indexes.append(records.MetadataIndex(offset, length, name))

    def flush(self) -> None:
        """Hand every message so far to the operating system."""
        self._write_chunk()
        self._file.flush()

    def finish(self) -> None:
        """Write the summary section and the footer. The file stays open."""
        self._write_chunk()
        self._write(records.DataEnd(data_section_crc=0))  # 0: none; each chunk has its own
        groups: dict[Opcode, Sequence[records.McapRecord]] = {
            Opcode.SCHEMA: self._schemas,
            Opcode.CHANNEL: self._channels,
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunk_indexes,
            Opcode.ATTACHMENT_INDEX: self._attachment_indexes,
            Opcode.METADATA_INDEX: self._metadata_indexes,
        }
        start = self._size
        summary, offsets = b"", []
        for opcode, group in groups.items():
            data = _encode(group)
            offsets.append(records.SummaryOffset(opcode, start + len(summary), len(data)))
            summary += data
        footer = records.Footer(start, start + len(summary), summary_crc=0)
        summary += _encode(offsets)
        footer.summary_crc = zlib.crc32(summary + _encode([footer])[:-_CRC_SIZE])
        self._append(summary + _encode([footer]) + MCAP0_MAGIC)

    def _write(self, record: records.McapRecord) -> tuple[int, int]:
        """Write a record outside the chunks, and return its offset and length."""
        offset = self._size
        self._append(_encode([record]))
        return offset, self._size - offset

    def _append(self, data: bytes) -> None:
        self._size += self._file.write(data)

    def _write_chunk(self) -> None:
        """Write the open chunk, if it has a message, and then the index of each of its channels."""
        if not self._entries:
            return
        entries = {channel: np.array(values, "<u8") for channel, values in self._entries.items()}
        times = np.concatenate([values[::2] for values in entries.values()])
        with self._chunk.getbuffer()[: self._chunk.tell()] as content:
            chunk = records.Chunk(
                compression="zstd",
                data=self._compressor.compress(content),
                message_start_time=int(times.min()),
                message_end_time=int(times.max()),
                uncompressed_crc=zlib.crc32(content),
                uncompressed_size=len(content),
            )
        offset, length = self._write(chunk)
        index_offsets = {}
        for channel, values in entries.items():
            index_offsets[channel] = self._size
            index = _INDEX_FIELDS.pack(channel, values.nbytes) + values.tobytes()
            self._append(RECORD_HEADER.pack(Opcode.MESSAGE_INDEX, len(index)) + index)
            self._message_counts[channel] += len(values) // 2
        self._chunk_indexes.append(
            records.ChunkIndex(
                chunk_start_offset=offset,
                chunk_length=length,
                compression=chunk.compression,
                compressed_size=len(chunk.data),
                uncompressed_size=chunk.uncompressed_size,
                message_start_time=chunk.message_start_time,
                message_end_time=chunk.message_end_time,
                message_index_offsets=index_offsets,
                message_index_length=self._size - offset - length,
            )
        )
        self._chunk.seek(0)
        self._entries.clear()

    def _statistics(self) -> records.Statistics:
        chunks = self._chunk_indexes
        return records.Statistics(
            attachment_count=len(self._attachment_indexes),
            channel_count=len(self._channels),
            channel_message_counts=self._message_counts,
            chunk_count=len(chunks),
            message_count=self._message_counts.total(),
            message_start_time=min((chunk.message_start_time for chunk in chunks), default=0),
            message_end_time=max((chunk.message_end_time for chunk in chunks), default=0),
            metadata_count=len(self._metadata_indexes),
            schema_count=len(self._schemas),
        )


def _encode(group: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in group:
        record.write(builder)
    return bytes(builder.end())
