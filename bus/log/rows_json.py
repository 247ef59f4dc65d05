"""Encodes a batch of structs as JSON messages, a column at a time.

The text is what orjson gives for each map of `Codec.to_maps`, but no map or Python float is made:
orjson formats a field of all rows in one call, and each row's pieces are then joined.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from rotorloop.bus.topics import TOPICS

_Piece = bytes | list[bytes]  # text that all rows share, or each row's own


def rows_to_json(topic: str, rows: NDArray[np.void]) -> list[bytes]:
    """Return a JSON object for each of one or more structs of `topic`."""
    return _join(_object(rows, TOPICS[topic].unknown), len(rows))


def _object(rows: NDArray[np.void], unknown: Sequence[str]) -> list[_Piece]:
    """Encode structs. `unknown` has the dotted paths of the fields that are left out while NaN.

    Numbers come before groups. The first number gets no comma, so it must never be left out.
    """
    names = [name for name in rows.dtype.names or () if name != "present"]
    names.sort(key=lambda name: rows.dtype[name].names is not None)
    pieces: list[_Piece] = []
    for name in names:
        values = rows[name]
        key = (b"," if pieces else b"{") + orjson.dumps(name) + b":"
        inner = [path.removeprefix(f"{name}.") for path in unknown if path.startswith(f"{name}.")]
        present = _is_present(values, name in unknown)
        if present is None or present.all():
            pieces += [key, *_value(values, inner)]
        elif present.any():
            values = values[present]
            column = np.full(len(rows), b"", object)
            column[present] = _join([key, *_value(values, inner)], len(values))
            pieces.append(column.tolist())
    return [*pieces, b"}"]


def _is_present(values: NDArray[Any], may_be_unknown: bool) -> NDArray[np.bool] | None:
    """Return whether each row has this field, or None if it is never left out."""
    if may_be_unknown:
        return np.asarray(~np.isnan(values.reshape(len(values), -1)[:, 0]))
    if "present" in (values.dtype.names or ()):
        return _truth_values(values["present"])
    return None


def _value(values: NDArray[Any], unknown: Sequence[str]) -> list[_Piece]:
    """Encode one field of each row: a group, a number or a vector."""
    if values.dtype.names:
        return _object(values, unknown)
    if values.dtype == np.bool:
        values = _truth_values(values)
    values = np.ascontiguousarray(values)
    if values.tobytes() == values[:1].tobytes() * len(values):  # as bits, since -0.0 == 0.0
        return [orjson.dumps(values[:1], option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]]
    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    if values.ndim == 1:
        return [text[1:-1].split(b",")]
    return [b"[", text[2:-2].split(b"],["), b"]"]


def _truth_values(flags: NDArray[np.bool]) -> NDArray[np.bool]:
    """Read any byte but 0 as true, as C does. orjson would take only 1 for that."""
    return flags.view(np.uint8).astype(bool)


def _join(pieces: Sequence[_Piece], count: int) -> list[bytes]:
    """Return the whole text of each of `count` rows."""
    columns: list[Iterable[bytes]] = []
    shared = b""
    for piece in pieces:
        if isinstance(piece, bytes):
            shared += piece
        else:
            columns += [itertools.repeat(shared, count), piece]
            shared = b""
    columns.append(itertools.repeat(shared, count))
    return list(map(b"".join, zip(*columns, strict=True)))
