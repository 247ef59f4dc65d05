"""A run of steady measurements of one rotor."""

import math
from typing import NamedTuple, Self

import numpy as np

from rotorloop.analysis.fit.solver import Indices
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import warn

_MAX_NAMED = 8  # ranges of lines in one message


class RotorRun(NamedTuple):
    """One rotor's steady loads, as they would be in sea-level air. NaN is not measured."""

    label: str
    speed: Floats  # rad/s
    airspeed: Floats  # m/s; along the axis, from ahead
    thrust: Floats  # N
    torque: Floats  # N m
    interpretation: str  # how the file was read, for the report
    from_coefficients: bool = False  # then the relative error is the same at every speed
    lines: Indices | None = None  # of each row in its file
    command: Floats | None = None  # 0 to 1
    voltage: Floats | None = None  # V
    current: Floats | None = None  # A; above that with the motors stopped, of all the rotors
    rotor_count: int = 1
    density_ratio: float = 1.0  # of the air that it was measured in, to that at sea level
    has_tachometer: bool = True  # else the speed is worked out from the thrust

    def rows(self, rows: Mask | slice) -> Self:
        arrays = {k: v[rows] for k, v in self._asdict().items() if isinstance(v, np.ndarray)}
        return self._replace(**arrays)  # type: ignore[arg-type]

    def decimated(self, max_rows: int) -> Self:
        return self.rows(slice(None, None, math.ceil(len(self.speed) / max_rows)))

    def warn_left_out(self, rows: Mask, reason: str) -> None:
        """Name the rows of the mask `rows`, if there are any, in a warning."""
        if self.lines is not None:
            warn_left_out(self.label, self.lines[rows], reason)


def warn_left_out(label: str, lines: Indices, reason: str) -> None:
    """Warn that these lines of a file, if there are any, are left out."""
    if not len(lines):
        return
    ranges = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
    names = [f"{r[0]} to {r[-1]}" if len(r) > 1 else f"{r[0]}" for r in ranges[:_MAX_NAMED]]
    where = f"line{'s' if len(lines) > 1 else ''} {', '.join(names)}"
    if len(ranges) > _MAX_NAMED:
        where += " and more"
    warn(f"{label}, {where}: {reason}; left out ({len(lines):,} in all)")
