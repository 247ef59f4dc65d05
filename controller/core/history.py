"""The IMU's recent increments, which give the state at the time that a delayed reading was taken.

Increments stay valid when the filter corrects the state, so nothing has to be replayed.
"""

from typing import Annotated, NamedTuple

from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, exp, multiply
from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct, clear

HISTORY_LENGTH = 32


class Increment(Struct):
    """The change in velocity and attitude over a few ticks."""

    ticks: int
    delta_velocity: Vec3  # m/s, world
    delta_angle: Vec3  # rad, world


class ImuHistory(Struct):
    """A ring buffer of the latest increments."""

    newest: int  # its index in `entries`
    entries: Annotated[Array[Increment], HISTORY_LENGTH]


class PastState(NamedTuple):
    """The estimated state at an earlier time."""

    position: Vec3
    velocity: Vec3
    attitude: Quat


@kernel
def record_increment(
    history: ImuHistory, stride: int, delta_velocity: Vec3, delta_angle: Vec3
) -> None:
    """Add one tick's increment to the history. Each entry sums `stride` ticks."""
    if history.entries[history.newest].ticks >= stride:
        history.newest = (history.newest + 1) % HISTORY_LENGTH
        clear(history.entries[history.newest])
    entry = history.entries[history.newest]
    entry.ticks += 1
    entry.delta_velocity += delta_velocity
    entry.delta_angle += delta_angle


@kernel
def past_state(history: ImuHistory, state: State, age: float, period: float) -> PastState:
    """Return the state `age` seconds ago, by subtracting the increments since then."""
    position, velocity = state.position, state.velocity
    delta_angle = ZERO
    ticks_left = int(age / period + 0.5)
    for back in range(HISTORY_LENGTH):
        entry = history.entries[(history.newest + HISTORY_LENGTH - back) % HISTORY_LENGTH]
        ticks = min(ticks_left, entry.ticks)
        if ticks <= 0:
            break
        fraction = ticks / entry.ticks
        position -= (ticks * period) * (velocity - 0.5 * fraction * entry.delta_velocity)
        velocity -= fraction * entry.delta_velocity
        delta_angle += fraction * entry.delta_angle
        ticks_left -= ticks
    return PastState(position, velocity, multiply(exp(-delta_angle), state.attitude))
