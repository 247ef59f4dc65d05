"""The IMU's recent increments, which carry a state from one time to another.

They are in the body frame and include the biases, so no correction of the state makes them stale.
An `age` here is a number of ticks before the end of the newest increment.
"""

from typing import Annotated, NamedTuple

from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import Quat, exp, multiply, normalize, rotate
from rotorloop.geometry.vector import E3, Vec3, cross
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Array, Struct, clear

HISTORY_LENGTH = 32


class Increment(Struct):
    """What the IMU measured over a few ticks, in the body frame at the middle of that time."""

    delta_angle: Vec3  # rad
    delta_velocity: Vec3  # m/s
    angle_variance: float  # beyond the usual noise, from readings that were doubtful
    velocity_variance: float


class ImuHistory(Struct):
    """A ring buffer of the latest increments."""

    newest: int  # its index in `entries`
    newest_ticks: int  # how many ticks it sums so far; each other entry sums `history_stride`
    entries: Annotated[Array[Increment], HISTORY_LENGTH]


class NavigationState(Struct):
    """The part of the state that the IMU's increments change."""

    position: Vec3  # m, from the estimator's origin
    velocity: Vec3  # m/s, world
    attitude: Quat


class ImuBias(NamedTuple):
    """The estimated biases of the IMU."""

    gyro: Vec3
    accelerometer: Vec3


@kernel
def record_increment(
    history: ImuHistory, stride: int, delta_angle: Vec3, delta_velocity: Vec3
) -> None:
    """Add one tick's increment to the history, with the coning and sculling terms."""
    if history.newest_ticks >= stride:
        history.newest = (history.newest + 1) % HISTORY_LENGTH
        history.newest_ticks = 0
        clear(history.entries[history.newest])
    history.newest_ticks += 1
    entry = history.entries[history.newest]
    sculling = cross(entry.delta_angle, delta_velocity) + cross(entry.delta_velocity, delta_angle)
    entry.delta_velocity += delta_velocity + 0.5 * sculling
    entry.delta_angle += delta_angle + 0.5 * cross(entry.delta_angle, delta_angle)


@kernel
def integrate(
    p: Parameters,
    m: NavigationState,
    bias: ImuBias,
    delta_angle: Vec3,
    delta_velocity: Vec3,
    dt: float,
) -> None:
    """Advance `m` by one increment. The negative increment and `dt` undo that."""
    half_step = exp(0.5 * (delta_angle - dt * bias.gyro))
    midpoint = multiply(m.attitude, half_step)
    change = rotate(midpoint, delta_velocity - dt * bias.accelerometer) - dt * p.gravity * E3
    m.position += dt * (m.velocity + 0.5 * change)
    m.velocity += change
    m.attitude = multiply(midpoint, half_step)


@kernel
def gyro_at(p: Parameters, history: ImuHistory, age: int) -> Vec3:
    """Return the gyro's mean reading over the entry that holds `age`."""
    stride = p.filter.history_stride
    back = (age + stride - history.newest_ticks) // stride
    ticks = stride if back > 0 else history.newest_ticks
    entry = history.entries[(history.newest + HISTORY_LENGTH - back) % HISTORY_LENGTH]
    return entry.delta_angle / (ticks * p.period)


@large_kernel
def replay(
    p: Parameters, history: ImuHistory, m: NavigationState, bias: ImuBias, age: int, new_age: int
) -> tuple[float, float]:
    """Carry `m` from `age` to `new_age`, forwards or backwards in time.

    Return the sums of `angle_variance` and `velocity_variance` on the way.
    """
    stride = p.filter.history_stride
    forwards = new_age < age
    angle_variance = velocity_variance = 0.0
    while age != new_age:
        tick = age - 1 if forwards else age
        back = (tick + stride - history.newest_ticks) // stride
        entry = history.entries[(history.newest + HISTORY_LENGTH - back) % HISTORY_LENGTH]
        entry_start = history.newest_ticks + back * stride  # as ages
        entry_end = max(entry_start - stride, 0)
        ticks = age - (max(entry_end, new_age) if forwards else min(entry_start, new_age))
        part = ticks / (entry_start - entry_end)
        integrate(
            p, m, bias, part * entry.delta_angle, part * entry.delta_velocity, ticks * p.period
        )
        angle_variance += part * entry.angle_variance
        velocity_variance += part * entry.velocity_variance
        age -= ticks
    m.attitude = normalize(m.attitude)
    return angle_variance, velocity_variance
