"""`FlightRecord`, the measurements of one flight as a fit uses them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.geometry.masks import Mask, runs
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import LoggedSeries, Signal, StatedVehicle

MIN_ROWS = 20
OUT_OF_GROUND_EFFECT = 1e6  # m
UP = np.array([0.0, 0.0, 1.0])


class FlightRecord(NamedTuple):
    """The measurements of one flight. Vectors are in the body frame, at the measured point.

    A signal that the file lacks is None. There are always rotor speeds or commands.
    """

    label: str
    t: Floats  # (n,) s, from 0 in even steps; the rows within a gap are absent
    airspeed: Floats  # (n, 3) m/s; in still air unless `wind_is_true`; 0 without a `velocity`
    angular_velocity: Floats  # (n, 3) rad/s
    angular_acceleration: Floats  # (n, 3) rad/s^2
    up: Floats  # (n, 3) the world's z; the body's without an `attitude`
    height: Floats  # (n,) m
    rotors: Floats | None  # (n, 4) rad/s; the whole column of a faulty tachometer is NaN
    specific_force: Floats  # (n, 3) m/s^2
    airborne: Mask  # (n,) usable: in free flight, and not near an impact, a gap or a glitch
    interpretation: str  # how the file was read, for the report
    metadata: dict[str, float]  # the mass, radius and air density, if the file states them
    commands: Floats | None = None  # (n, 4) from 0 to 1; the mean from this row to the next
    voltage: Floats | None = None  # (n,) V
    current: Floats | None = None  # (n,) A
    position: Floats | None = None  # (n, 3) m, world
    velocity: Floats | None = None  # (n, 3) m/s, world; only together with an `attitude`
    attitude: Floats | None = None  # (n, 4) w, x, y, z; body to world
    wind: Floats | None = None  # (n, 3) m/s, world
    wind_is_true: bool = False  # if not, `wind` is the autopilot's estimate
    samples: Mapping[Signal, LoggedSeries] = {}  # each signal as it was logged, on the clock of `t`
    notes: tuple[str, ...] = ()  # sentences on what was left out or assumed, and why
    stated: StatedVehicle = StatedVehicle()

    @property
    def step(self) -> float:
        """The time from one row to the next, in s."""
        return float(np.median(np.diff(self.t)))

    @property
    def rates(self) -> dict[Signal, float]:
        """The rate at which each signal was logged, in Hz."""
        return {name: 1 / signal.period for name, signal in self.samples.items()}

    def rows(self, selection: NDArray[Any] | slice) -> "FlightRecord":
        """Return the record with only the rows that indices, a mask or a slice select."""
        return FlightRecord._make(
            field[selection] if isinstance(field, np.ndarray) else field for field in self
        )

    def stretches(self) -> list[slice]:
        """Return the unbroken runs of usable rows."""
        return runs(self.airborne)


def near(marked: Mask, rows: int) -> Mask:
    """Mark the rows that are at most `rows` from a marked one."""
    counts = np.cumsum(np.pad(marked, (rows + 1, rows)))
    return np.asarray(counts[2 * rows + 1 :] > counts[: len(marked)])


def noise_of_mean(values: Floats, rows: float) -> float:
    """Estimate the standard deviation that white noise gives to a mean over `rows` rows."""
    changes = np.abs(np.diff(values, axis=0)).reshape(len(values) - 1, -1)
    deviation = 1.05 * np.linalg.norm(np.median(changes, axis=0))  # for a normal distribution
    return float(deviation / np.sqrt(max(rows, 1.0)))
