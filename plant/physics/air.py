"""The wind at the vehicle: steady, gusts, and Dryden turbulence."""

import math
from typing import Annotated

from rotorloop.geometry.vector import E3, Vec3, clamp, cross, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.noise import RandomStream, normal3
from rotorloop.scenario.timeline import MAX_ENTRIES

_FOOT = 0.3048  # m
_LEAST_AIRSPEED = 1.0  # m/s; Dryden's frozen field would stand still around a hover in calm air


class Gust(Struct):
    start: int  # control ticks
    length: int
    peak: Vec3  # m/s, world


class Air(Struct):
    steady: Vec3  # m/s, world
    downwind: Vec3  # level unit vector; turbulence's longitudinal axis
    turbulence: float  # m/s; vertical RMS
    gust_count: int
    gusts: Annotated[Array[Gust], MAX_ENTRIES]

    stream: RandomStream
    once: Vec3  # white noise through one lag, with unit variance
    twice: Vec3  # and through a second
    wind: Vec3  # m/s, world; held for a control tick


@kernel
def step_air(air: Air, tick: int, period: float, position: Vec3, velocity: Vec3) -> None:
    air.wind = air.steady
    for i in range(air.gust_count):
        gust = air.gusts[i]
        if gust.start <= tick < gust.start + gust.length:
            phase = 2.0 * math.pi * (tick - gust.start) / gust.length
            air.wind += 0.5 * (1.0 - math.cos(phase)) * gust.peak
    if air.turbulence > 0.0:
        distance = period * max(norm(velocity - air.steady), _LEAST_AIRSPEED)
        air.wind += _dryden(air, distance, position.z)


@kernel
def _dryden(air: Air, distance: float, height: float) -> Vec3:
    """MIL-F-8785C at low altitude, after moving `distance` through the field."""
    feet = clamp(height / _FOOT, 10.0, 1000.0)
    ratio = math.pow(0.177 + 0.000823 * feet, -0.4)  # horizontal RMS over vertical
    level = math.exp(-distance / (_FOOT * feet * ratio * ratio * ratio))
    upright = math.exp(-distance / (_FOOT * feet))
    keep = Vec3(level, level, upright)
    fresh = math.sqrt(1.0 - level * level)
    before = air.once
    air.once = keep * before + Vec3(fresh, fresh, math.sqrt(1.0 - upright * upright)) * normal3(
        air.stream
    )
    air.twice = keep * air.twice + 0.5 * (Vec3(1.0, 1.0, 1.0) - keep) * (before + air.once)
    # (1 + sqrt(3) T s) / (1 + T s)^2, for the two transverse components.
    shaped = math.sqrt(1.5) * air.once + (math.sqrt(0.5) - math.sqrt(1.5)) * air.twice
    level_part = air.once.x * air.downwind + shaped.y * cross(E3, air.downwind)
    return air.turbulence * (ratio * level_part + shaped.z * E3)
