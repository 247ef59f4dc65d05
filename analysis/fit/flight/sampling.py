"""A flight's signals, all smoothed by one filter and sampled at the same times.

An equation between signals still holds after one linear filter on both of its sides, while the
vibration in the IMU and the noise in the gyro's derivative are gone.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.records.record import near
from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.flight_logs.signals import Signal

Input = Literal["rotors", "commands"]

FAST_RATE = 45.0  # Hz; a slower signal misses what the motors do to turn the body
MAX_BANDWIDTH = 15.0  # Hz; above it, a frame's vibration outweighs what the motors can follow
_GAUSSIAN_WIDTH = math.sqrt(math.log(2)) / (2 * math.pi)  # its deviation times its -3 dB frequency
_SAMPLES_PER_CYCLE = 2.7  # of the bandwidth
_EDGE = 0.04  # s; beside rows that are not usable, for the sensors' delays
_MAX_GAP = 64  # samples; more than any high-pass filter here reaches across
_BLOCK = 100  # samples; a long log is thinned in such pieces


class SampledFlight:
    """One flight, low-passed and sampled. With `raw`, it is each usable row as it was logged."""

    def __init__(self, record: FlightRecord, raw: bool = False) -> None:
        self.record = record
        self.step = record.step
        self.rates = record.rates
        self.input: Input = "commands"  # what the rotor speeds come from
        if record.commands is None or (
            record.rotors is not None
            and self.rate("rotors") >= min(FAST_RATE, 0.9 * self.rate("commands"))
        ):
            self.input = "rotors"
        slowest = min(self.rate(self.input), self.rate("angular_velocity"), 1 / self.step)
        self.is_fast = slowest >= FAST_RATE
        self.bandwidth = math.inf if raw else min(MAX_BANDWIDTH, slowest / 5)
        self._sigma = _GAUSSIAN_WIDTH / self.bandwidth / self.step  # in rows
        self._stride = max(round(1 / (_SAMPLES_PER_CYCLE * self.bandwidth * self.step)), 1)

        self.angular_velocity = self.smooth(record.angular_velocity)
        self.angular_acceleration = self.smooth(record.angular_acceleration)
        self.specific_force = self.smooth(record.specific_force)
        usable = record.airborne
        if not raw:
            margin = math.ceil(2 * self._sigma + _EDGE / self.step)
            inner = ~near(np.pad(~usable, 1, constant_values=True), margin)[1:-1]
            usable = inner if inner.sum() > usable.sum() / 2 else usable
        self._select(np.flatnonzero(usable)[:: self._stride])

    def _select(self, rows: np.ndarray) -> None:
        record = self.record
        self.rows, self.t = rows, record.t[rows]
        self.airspeed = self.smooth(record.airspeed)[rows]
        self.up, self.height = record.up[rows], record.height[rows]
        self.density_ratio = density_ratios(record)[rows]
        # The body's view of the world's east and north, which turns a wind into an airspeed.
        self.east_north = np.zeros((len(rows), 2, 3))
        if record.attitude is not None:
            to_world = Rotation.from_quat(record.attitude[rows], scalar_first=True)
            self.east_north = to_world.as_matrix()[:, :2]
        steps = np.clip(np.diff(rows, prepend=rows[0]) // self._stride, 1, _MAX_GAP)
        self._places = np.cumsum(steps) - 1  # on an even grid, with the gaps shortened
        self._coverage: dict[float, Floats] = {}

    def rate(self, signal: Signal) -> float:
        """Return the rate at which a signal was logged, in Hz."""
        return self.rates.get(signal, 1 / self.step)

    @property
    def has_velocity(self) -> bool:
        return self.record.velocity is not None or bool(self.record.airspeed.any())

    @property
    def has_all_rotors(self) -> bool:
        """True unless a faulty tachometer leaves one rotor's speed unknown."""
        rotors = self.record.rotors
        return rotors is None or self.record.commands is not None or not np.isnan(rotors[0]).any()

    def smooth(self, values: Floats, bandwidth: float | None = None) -> Floats:
        """Low-pass a signal of the record: (n, k). Rows that are not usable leave no trace."""
        sigma = _GAUSSIAN_WIDTH / bandwidth / self.step if bandwidth else self._sigma
        if sigma < 0.3:
            return values
        t, usable = self.record.t, self.record.airborne
        if not usable.all():
            values = values.copy()
            for column in values.T:
                column[~usable] = np.interp(t[~usable], t[usable], column[usable])
        return np.asarray(gaussian_filter1d(values, sigma, axis=0, mode="nearest"))

    def at(self, values: Floats, delay: float = 0.0) -> Floats:
        """Return a signal of the record, `delay` seconds after each sample: (m, k)."""
        shift = delay / self.step
        # Interpolating between raw rows would smooth their noise.
        whole, part = divmod(round(shift) if self.bandwidth == math.inf else shift, 1.0)

        def row(offset: int) -> Floats:
            return np.asarray(values.take(self.rows + int(whole) + offset, axis=0, mode="clip"))

        if not part:
            return row(0)
        # A Catmull-Rom spline. Straight lines would lose amplitude between the rows, as a lag does,
        # and so hold a fitted delay at a whole number of rows.
        a, b, c, d = map(row, range(-1, 3))
        bend = 2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)
        return np.asarray(b + 0.5 * part * (c - a + part * bend))

    def fast_part(self, samples: Floats, frequency: float) -> Floats:
        """Return `samples` without their changes that are slower than `frequency`, in Hz."""
        sigma = max(_GAUSSIAN_WIDTH / (frequency * self._stride * self.step), 1.0)

        def local_sum(values: Floats) -> Floats:
            grid = np.zeros((self._places[-1] + 1, *values.shape[1:]))
            grid[self._places] = values
            return np.asarray(gaussian_filter1d(grid, sigma, axis=0, mode="constant")[self._places])

        if frequency not in self._coverage:
            self._coverage[frequency] = local_sum(np.ones(len(samples)))
        return np.asarray(samples - (local_sum(samples).T / self._coverage[frequency]).T)

    def thin(self, fraction: float) -> None:
        """Keep about `fraction` of the samples: the most excited blocks, and an even spread."""
        block = np.arange(len(self.rows)) // _BLOCK
        excitation = np.bincount(block, np.sum(self.at(self.angular_acceleration) ** 2, axis=1))
        half = math.ceil(fraction * len(excitation) / 2)
        spread = np.linspace(0, len(excitation) - 1, half).round()
        self._select(self.rows[np.isin(block, np.union1d(np.argsort(-excitation)[:half], spread))])

    def rows_near(self, marked: Mask) -> Mask:
        """Mark the record's rows that the marked samples were made from."""
        rows = np.zeros(len(self.record.t), bool)
        rows[self.rows[marked]] = True
        return near(rows, math.ceil(self._stride + 2 * self._sigma))


def sample_flights(records: Sequence[FlightRecord], max_samples: int) -> list[SampledFlight]:
    """Sample the flights, with about `max_samples` in all at most."""
    flights = [SampledFlight(record) for record in records]
    total = sum(len(flight.t) for flight in flights)
    if total > max_samples:
        for flight in flights:
            flight.thin(max_samples / total)
    return flights


def density_ratios(record: FlightRecord) -> Floats:
    """Return the air's density at each row, over the flight's nominal one."""
    if record.position is None or record.stated.air_density:
        return np.ones(len(record.t))
    height = record.position[:, 2]
    if not record.wind_is_true:  # only rotorloop's own logs say where z = 0 is
        height = height - height[record.airborne].min()
    heights = np.linspace(height.min(), height.max(), 8)
    return np.asarray(np.interp(height, heights, [density_ratio(z) for z in heights.tolist()]))
