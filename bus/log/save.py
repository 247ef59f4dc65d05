"""Writes a flight that is in memory as a log."""

import heapq
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rotorloop.bus.log.files import claim_log, write_error
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.log.writer import LogWriter
from rotorloop.scenario.errors import InputError

_BATCH_ROWS = 512


def save_log(
    tables: Mapping[str, NDArray[Any]], memory: MemoryLog, log: str | os.PathLike[str]
) -> Path:
    """Write the structs in `tables` and the messages in `memory`, in order of time."""
    if not isinstance(log, str | os.PathLike):
        raise TypeError(f"give the name of a file, such as 'flight.mcap', not {log!r:.40}")
    path = Path(log)
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path}: a log is an MCAP file; for CSV, use flight.to_pandas().to_csv")
    by_topic = defaultdict(list)
    for topic, message in memory.other_messages:
        by_topic[topic].append(message)
    if "info" not in by_topic:
        raise InputError("this flight was pickled by release 0.1.0, and cannot be saved as a log")
    info, summaries = by_topic.pop("info")[-1], by_topic.pop("summary", [])
    streams = [_messages(*item) for item in (by_topic | memory.frequent_messages()).items()]
    streams += [_batches(*item) for item in tables.items()]
    try:
        with LogWriter(claim_log(path), info) as writer:
            for _, topic, content in heapq.merge(*streams, key=lambda item: item[0]):
                if topic in tables:
                    writer.write_rows(topic, content)
                else:
                    writer.write(topic, content)
                writer.flush_if_due()
            for summary in summaries:
                writer.write("summary", summary)
    except OSError as error:
        raise write_error(path, error) from None
    return path


def _messages(topic: str, messages: Iterable[Any]) -> Iterator[tuple[float, str, Any]]:
    return ((message["t"], topic, message) for message in messages)


def _batches(topic: str, rows: NDArray[Any]) -> Iterator[tuple[float, str, Any]]:
    """Yield each batch with its last time, since replay needs a message before its tick."""
    for start in range(0, len(rows), _BATCH_ROWS):
        batch = rows[start : start + _BATCH_ROWS]
        yield batch["t"][-1], topic, batch.tobytes()
