"""What every reader gives: signals at their own rates, and what the log states of the vehicle."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter

from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats

Signal = Literal[
    "angular_velocity",  # rad/s, body
    "specific_force",  # m/s^2, body
    "commands",  # from 0 to 1, as the motors got them
    "rotors",  # rad/s
    "voltage",  # V
    "current",  # A
    "position",  # m, world
    "velocity",  # m/s, world
    "attitude",  # w, x, y, z; body to world
    "wind",  # m/s, world; the autopilot's estimate
    "landed",  # 1 while the autopilot believes that it is on the ground; logged when it changes
]

STANDARD_GRAVITY = 9.80665  # m/s^2
RPM = np.pi / 30  # rad/s
ROTOR_NAMES = ("front right", "rear left", "front left", "rear right")
X_DIRECTIONS = np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]]) / np.sqrt(2)
X_SPINS = np.array([1, 1, -1, -1])

_MIN_GAP = 0.02  # s
_MAX_DISORDER = 1.0  # s; by which a sample may be older than those before it


class LoggedSeries(NamedTuple):
    """The samples of one signal."""

    t: Floats  # (n,) s, increasing
    values: Floats  # (n, k), finite

    @property
    def period(self) -> float:
        """The usual time between samples, in s."""
        steps = np.diff(self.t)[~self.gaps]
        regular = np.abs(steps / np.median(steps) - 1) < 0.5  # a lost sample does not count
        return float(np.mean(steps[regular] if regular.mean() > 0.8 else steps))

    @property
    def gaps(self) -> Mask:
        """For each step between samples, whether it is too long to interpolate across."""
        steps = np.diff(self.t)
        usual = np.percentile(steps, 90, method="lower")
        return np.asarray(steps > max(2.5 * usual, _MIN_GAP))

    def covers(self, t: Floats) -> Mask:
        """Mark the times that are between samples, and in no gap."""
        tolerance = self.period / 2
        before = np.searchsorted(self.t, t + tolerance) - 1
        is_open = np.append(self.gaps, True)[before]
        return np.asarray((before >= 0) & (~is_open | (t <= self.t[before] + tolerance)))

    def at(self, t: Floats) -> Floats:
        """Interpolate linearly."""
        return np.column_stack([np.interp(t, self.t, column) for column in self.values.T])

    def held(self, t: Floats) -> Floats:
        """Return the latest sample at each time, or the first for a time before it."""
        return self.values[np.maximum(np.searchsorted(self.t, t, "right") - 1, 0)]

    def where(self, mask: Mask) -> "LoggedSeries | None":
        """Return the samples that `mask` selects, or None if there are under two."""
        return LoggedSeries(self.t[mask], self.values[mask]) if mask.sum() > 1 else None


class StatedVehicle(NamedTuple):
    """What a log states of its vehicle; None where it is silent. Vectors are in the body frame."""

    rotor_positions: Floats | None = None  # (4, 3), from the centre of mass
    in_metres: bool = False  # if not, the positions give only the frame's shape, with arms of 1
    rotor_axes: Floats | None = None  # (4, 3)
    rotor_spins: NDArray[np.int64] | None = None  # (4,) 1 for counter-clockwise, or -1
    imu_position: Floats | None = None  # (3,) m, from the centre of mass
    cells: int | None = None
    capacity: float | None = None  # A h
    poles: int | None = None  # of a motor; the rotor speeds already allow for them
    gyro_cutoff: float | None = None  # Hz; of a low-pass filter that the logged signal has passed
    accelerometer_cutoff: float | None = None  # Hz; likewise
    air_density: float | None = None  # kg/m^3, from the barometer
    center_of_mass: Floats | None = None  # (3,) m, from the origin of the vehicle's own file
    idle: float | None = None  # the lowest command in flight
    thrust_expo: float | None = None  # e of the autopilot's model: thrust = (1 - e) u + e u^2


class LoggedFlight(NamedTuple):
    """The content of a file of flight data."""

    label: str  # names the file in messages
    source: str  # such as "PX4 log"
    signals: dict[Signal, LoggedSeries]  # only those that the file has
    stated: StatedVehicle
    notes: list[str]  # sentences on what was left out or assumed
    advice: dict[Signal, str]  # how to get a signal that is missing into such a file


def series(t: ArrayLike, values: ArrayLike) -> LoggedSeries | None:
    """Return the finite samples in the order of their times, or None if there are under two."""
    with np.errstate(invalid="ignore"):  # damaged bytes can be signalling NaNs
        times, rows = np.asarray(t, float), np.asarray(values, float)
    if len(times) < 2:
        return None
    rows = rows.reshape(len(times), -1)
    finite = np.isfinite(times) & np.isfinite(rows).all(axis=1)
    times, rows = times[finite], rows[finite]
    if len(times) < 2:
        return None
    # A chip may still hold an older log after this one. The median passes over a damaged stamp.
    latest = np.maximum.accumulate(np.minimum(times, median_filter(times, 5, mode="constant")))
    current = times > latest - _MAX_DISORDER
    times, first = np.unique(times[current], return_index=True)
    return LoggedSeries(times, rows[current][first]) if len(times) > 1 else None


def present(signals: dict[Signal, LoggedSeries | None]) -> dict[Signal, LoggedSeries]:
    """Drop the signals that are missing."""
    return {name: signal for name, signal in signals.items() if signal}


def positive(parameter: float | None) -> float | None:
    """Return a parameter, or None for the zero or negative value that means "not set"."""
    return parameter if parameter is not None and parameter > 0 else None


def air_density(pressure: LoggedSeries | None) -> float | None:
    """Return the density at a barometer's usual pressure, in Pa, and at 15 degrees Celsius.

    The barometer's own temperature is that of its circuit board, not of the air.
    """
    density = float(np.median(pressure.values)) / (287.05 * 288.15) if pressure else 0.0
    return density if 0.3 < density < 1.5 else None
