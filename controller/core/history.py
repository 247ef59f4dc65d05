"""The IMU's recent increments, to wind the state back to when a delayed reading was measured.

Increments stay true when the filter corrects the state, so nothing has to be replayed.
"""

from typing import Annotated, NamedTuple

from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat, exp, multiply
from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct, clear

ENTRIES = 32


class Increment(Struct):
    ticks: int
    velocity: Vec3  # m/s, world
    turn: Vec3  # rad, world


class ImuHistory(Struct):
    newest: int
    entries: Annotated[Array[Increment], ENTRIES]  # a ring


class Past(NamedTuple):
    position: Vec3
    velocity: Vec3
    attitude: Quat


@kernel
def remember(history: ImuHistory, stride: int, velocity: Vec3, turn: Vec3) -> None:
    if history.entries[history.newest].ticks >= stride:
        history.newest = (history.newest + 1) % ENTRIES
        clear(history.entries[history.newest])
    entry = history.entries[history.newest]
    entry.ticks += 1
    entry.velocity += velocity
    entry.turn += turn


@kernel
def rewind(history: ImuHistory, state: State, age: float, period: float) -> Past:
    position, velocity, turn = state.position, state.velocity, ZERO
    ticks = int(age / period + 0.5)
    for back in range(ENTRIES):
        entry = history.entries[(history.newest + ENTRIES - back) % ENTRIES]
        used = min(ticks, entry.ticks)
        if used <= 0:
            break
        share = used / entry.ticks
        position -= (used * period) * (velocity - 0.5 * share * entry.velocity)
        velocity -= share * entry.velocity
        turn += share * entry.turn
        ticks -= used
    return Past(position, velocity, multiply(exp(-turn), state.attitude))
