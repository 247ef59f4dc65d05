"""The wind at the vehicle: steady wind, gusts and Dryden turbulence."""

import math
from typing import Annotated

from rotorloop.geometry.vector import E3, Vec3, clamp, cross, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.noise import RandomStream, normal3
from rotorloop.scenario.timeline import MAX_ENTRIES

_FOOT = 0.3048  # m
# Dryden's turbulence is a frozen field, so without this it would be constant in a calm hover.
_MIN_AIRSPEED = 1.0  # m/s


class Gust(Struct):
    """A gust with a 1 - cos profile."""

    start: int  # control ticks
    duration: int  # control ticks
    peak: Vec3  # m/s, world


class Air(Struct):
    """The settings and the state of the wind model."""

    steady_wind: Vec3  # m/s, world
    downwind: Vec3  # horizontal unit vector; the longitudinal axis of the turbulence
    turbulence: float  # m/s; vertical RMS
    gust_count: int
    gusts: Annotated[Array[Gust], MAX_ENTRIES]

    stream: RandomStream
    first_lag: Vec3  # white noise through a first-order lag, with unit variance
    second_lag: Vec3  # `first_lag` through a second such lag
    wind: Vec3  # m/s, world; held for a control tick


@kernel
def step_air(air: Air, tick: int, period: float, position: Vec3, velocity: Vec3) -> None:
    """Update `air.wind` for this control tick."""
    air.wind = air.steady_wind
    for i in range(air.gust_count):
        gust = air.gusts[i]
        if gust.start <= tick < gust.start + gust.duration:
            phase = 2.0 * math.pi * (tick - gust.start) / gust.duration
            air.wind += 0.5 * (1.0 - math.cos(phase)) * gust.peak
    if air.turbulence > 0.0:
        distance = period * max(norm(velocity - air.steady_wind), _MIN_AIRSPEED)
        air.wind += _dryden_turbulence(air, distance, position.z)


@kernel
def _dryden_turbulence(air: Air, distance: float, height: float) -> Vec3:
    """Return the turbulence velocity after moving `distance` through the frozen field.

    This is the Dryden model of MIL-F-8785C at low altitude.
    """
    height_ft = clamp(height / _FOOT, 10.0, 1000.0)
    ratio = math.pow(0.177 + 0.000823 * height_ft, -0.4)  # horizontal RMS over vertical
    decay_horizontal = math.exp(-distance / (_FOOT * height_ft * ratio * ratio * ratio))
    decay_vertical = math.exp(-distance / (_FOOT * height_ft))
    decay = Vec3(decay_horizontal, decay_horizontal, decay_vertical)
    gain_horizontal = math.sqrt(1.0 - decay_horizontal * decay_horizontal)
    gain_vertical = math.sqrt(1.0 - decay_vertical * decay_vertical)
    noise_gain = Vec3(gain_horizontal, gain_horizontal, gain_vertical)
    previous = air.first_lag
    air.first_lag = decay * previous + noise_gain * normal3(air.stream)
    input_gain = 0.5 * (Vec3(1.0, 1.0, 1.0) - decay)
    air.second_lag = decay * air.second_lag + input_gain * (previous + air.first_lag)
    # The shaping filter (1 + sqrt(3) T s) / (1 + T s)^2, for the two transverse components.
    shaped = math.sqrt(1.5) * air.first_lag + (math.sqrt(0.5) - math.sqrt(1.5)) * air.second_lag
    horizontal_part = air.first_lag.x * air.downwind + shaped.y * cross(E3, air.downwind)
    return air.turbulence * (ratio * horizontal_part + shaped.z * E3)
