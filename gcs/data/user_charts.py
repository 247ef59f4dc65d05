"""The charts of the signals that a user's controller adds to a flight."""

import functools
from collections.abc import Iterator

import numpy as np

from rotorloop.gcs.data.charts import Chart, Signal
from rotorloop.gcs.data.recording import Recording
from rotorloop.geometry.vector import Floats

_MAX_PARTS = 4  # in one chart; each needs a colour of its own


def user_charts(recording: Recording, topic: str = "user") -> Iterator[Chart]:
    """Yield a chart of each signal of `user` or `law`. A long list gets several charts."""
    for key, history in recording.histories.items():
        if key.startswith(f"{topic}/"):
            yield from _charts(key, history.rows.dtype["value"].shape)


@functools.lru_cache(1024)
def _charts(key: str, shape: tuple[int, ...]) -> list[Chart]:
    name, width = key.replace("/", "."), shape[0] if shape else 1
    unit = "s" if name == "law.compute" else ""
    charts = []
    for start in range(0, width, _MAX_PARTS):
        end = min(start + _MAX_PARTS, width)
        title = f"{name}[{start}:{end}]" if width > _MAX_PARTS else name
        parts = tuple(f"[{index}]" for index in range(start, end)) if shape else ("",)
        convert = functools.partial(_components, start, end)
        signal = Signal("", (f"{key}.value",), convert, has_gaps=True)
        charts.append(Chart(title, unit, parts, (signal,), 0))
    return charts


def _components(start: int, end: int, values: Floats) -> Floats:
    """Return some columns of a signal. In an overlaid flight, it may have fewer."""
    found = values.reshape(len(values), -1)[:, start:end]
    return np.pad(found, ((0, 0), (0, end - start - found.shape[1])), constant_values=np.nan)
