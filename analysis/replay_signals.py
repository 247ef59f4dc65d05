"""Compares the signals and the commands of a replayed controller with the logged ones."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rotorloop.bus.log.reader import read_log
from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError

_MIN_PEAK = 0.01  # a smaller signal may be nothing but the rounding of larger numbers
_DEMANDS = ("moment[0]", "moment[1]", "moment[2]", "thrust")


class Difference(NamedTuple):
    """A number that differs from the logged one."""

    tick: int
    signal: str  # as a `Flight` names it
    logged: float
    replayed: float


def command_difference(logged: Command, command: Command, full_scale: Floats) -> Difference:
    """Return the moment or thrust that differs most, for its scale, or else the motor."""
    names: tuple[str, ...] = _DEMANDS
    values = np.array([[*c.moment, c.thrust] for c in (logged, command)])
    errors = np.abs(values[0] - values[1]) / full_scale
    if not (values.any(axis=1).all() and errors.any()):  # a whole core need not give them
        names = tuple(f"motors[{i}]" for i in range(4))
        values = np.array([list(c.motors) for c in (logged, command)])
        errors = np.abs(values[0] - values[1])
    i = int(errors.argmax())
    return Difference(logged.tick, f"truth.command.{names[i]}", *values[:, i].tolist())


class SignalComparison:
    """The user's signals that both controllers have. Each may differ by a fraction of its peak."""

    def __init__(self, log: Path, tolerance: float) -> None:
        self.first: Difference | None = None
        self.compared: set[str] = set()
        self._tolerance = tolerance
        self._peaks: dict[str, float] = {}
        for _, signals in _read_signals(log):
            for name, values in signals.items():
                peak = np.abs(values).max(initial=_MIN_PEAK, where=np.isfinite(values))
                self._peaks[name] = max(self._peaks.get(name, 0.0), peak)
        self._names = set(self._peaks)
        self._rows = _read_signals(log) if self._peaks else iter(())
        self._row = next(self._rows, None)

    @property
    def unmatched(self) -> list[str]:
        """The signals that only one of the two has."""
        return sorted(self._names - self.compared)

    def add(self, message: Mapping[str, Any]) -> None:
        """Compare a `user` message of the replayed controller with that of the same tick."""
        tick, signals = message["tick"], message["signals"]
        self._names.update(signals)
        while self._row and self._row[0] < tick:
            self._row = next(self._rows, None)
        if not self._row or self._row[0] != tick:
            return
        for name, logged in self._row[1].items():
            if name in signals:
                self.compared.add(name)
                values = np.ravel(signals[name])
                self.first = self.first or self._compare(tick, name, logged, values)

    def _compare(self, tick: int, name: str, logged: Floats, values: Floats) -> Difference | None:
        if len(values) != len(logged):
            return Difference(tick, f"the length of user.{name}", len(logged), len(values))
        with np.errstate(invalid="ignore"):
            agree = np.abs(values - logged) <= self._tolerance * self._peaks[name]
        agree |= ~(np.isfinite(values) | np.isfinite(logged))  # a log does not tell these apart
        if agree.all():
            return None
        i = int(agree.argmin())
        index = f"[{i}]" if len(logged) > 1 else ""
        return Difference(tick, f"user.{name}{index}", float(logged[i]), float(values[i]))


def _read_signals(log: Path) -> Iterator[tuple[int, dict[str, Floats]]]:
    for _, message in read_log(log, {"user"}):
        try:
            signals = {n: np.array(v, float).ravel() for n, v in message["signals"].items()}
            yield int(message["tick"]), signals
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"{log}: holds signals that rotorloop did not write") from None
