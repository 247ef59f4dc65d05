"""`rotorloop.record`, and the collector of what a controller records."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from rotorloop.bus.signal_table import BadSignal, SignalTable

T = TypeVar("T")


class Signals:
    """Collects the signals of one flight."""

    def __init__(self) -> None:
        self._table = SignalTable()
        self._values: dict[str, float | list[float]] = {}
        self._problem: BadSignal | None = None

    def call(self, function: Callable[..., T], /, *arguments: Any) -> T:
        """Call `function`, and collect what it records. Raises `BadSignal`."""
        token = _active.set(self)
        try:
            result = function(*arguments)
        finally:
            _active.reset(token)
        if self._problem:  # the function has caught it, and the log would lack a signal
            raise self._problem
        return result

    def add(self, signals: dict[str, Any]) -> None:
        try:
            for name, value in signals.items():
                self._values[name] = self._table.check(name, value)
        except BadSignal as problem:
            self._problem = problem
            raise

    def take(self) -> dict[str, float | list[float]]:
        """Return the latest value of each signal that was recorded since the last call."""
        values, self._values = self._values, {}
        return values


_active: ContextVar[Signals | None] = ContextVar("signals", default=None)


def record(**signals: ArrayLike) -> None:
    """Log signals from a controller's `step`: `record(error=e)` gives `flight["user.error"]`.

    A value is a number or an array, which is copied, and keeps its shape throughout a flight.
    Outside a flight this does nothing.
    """
    if collector := _active.get():
        collector.add(signals)
