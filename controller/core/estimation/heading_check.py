"""Measures the error in the heading without the magnetometer.

The IMU and GNSS both see the horizontal acceleration change. If the heading is wrong, they see the
same change in directions that differ by that error. A band-pass filter takes out the slow errors
of the IMU and the noise of GNSS, and a least-squares fit gives the angle, however large it is.
"""

import math

from rotorloop.geometry.rotation import IDENTITY, Quat, normalize, rotate
from rotorloop.geometry.vector import E3, ZERO, Vec3, cross, dot, horizontal
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_HIGH_PASS_TIME = 0.7  # s
_LOW_PASS_TIME = 0.3  # s
_FIT_TIME = 1.0  # s
_LONGEST_INTERVAL = 1.5  # s between two readings; after more, the fit starts again
_MIN_POWER = 0.1  # (m/s^2)^2; of the filtered accelerations
_MIN_GAIN_OVER_NOISE = 4.0  # a turn must improve the fit by this much more than noise could
_MIN_COHERENCE = 0.88  # 1 if the two differ only by a rotation
_LARGEST_COSINE = 0.955  # of an error that counts: 0.3 rad


class BandPass(Struct):
    """A horizontal acceleration in the world frame, filtered."""

    mean: Vec3  # m/s^2; what the high-pass filter takes out
    output: Vec3


class HeadingCheck(Struct):
    """The two accelerations, and the running means of their products."""

    imu_velocity_change: Vec3  # m/s; since the last GNSS reading
    gnss_velocity: Vec3  # m/s; that reading
    running: bool
    imu: BandPass
    gnss: BandPass
    power: float  # the mean of their squares
    in_phase: float  # their dot product
    quadrature: float  # their cross product


@kernel
def _band_pass(f: BandPass, acceleration: Vec3, dt: float) -> None:
    f.mean += dt / (dt + _HIGH_PASS_TIME) * (acceleration - f.mean)
    f.output += dt / (dt + _LOW_PASS_TIME) * (acceleration - f.mean - f.output)


@kernel
def follow_correction(h: HeadingCheck, angle: float, acceleration: Vec3) -> None:
    """Allow for a correction of the estimate, which is no change in the true acceleration.

    It turned the heading by a small `angle`, and added `acceleration` to what the IMU shows.
    """
    h.imu.mean += angle * cross(E3, h.imu.mean) + acceleration
    h.imu.output += angle * cross(E3, h.imu.output)
    h.in_phase += angle * h.quadrature
    h.quadrature -= angle * h.in_phase


@kernel
def heading_error(h: HeadingCheck, velocity: Vec3, variance: float, dt: float) -> Quat:
    """Take a GNSS velocity with noise of `variance`, `dt` seconds after the last one.

    Return the rotation that would correct the heading, or the identity unless it is clearly wrong.
    """
    imu = horizontal(h.imu_velocity_change) / dt
    gnss = horizontal(velocity - h.gnss_velocity) / dt
    h.imu_velocity_change, h.gnss_velocity = ZERO, velocity
    if not h.running or dt > _LONGEST_INTERVAL:
        h.running = True
        h.imu.mean = h.gnss.mean = imu
        h.imu.output = h.gnss.output = ZERO
        h.power = h.in_phase = h.quadrature = 0.0
        return IDENTITY
    _band_pass(h.imu, imu, dt)
    _band_pass(h.gnss, gnss, dt)
    a, b = h.imu.output, h.gnss.output
    gain = dt / (dt + _FIT_TIME)
    h.power += gain * (0.5 * (dot(a, a) + dot(b, b)) - h.power)
    h.in_phase += gain * (dot(a, b) - h.in_phase)
    h.quadrature += gain * (cross(a, b).z - h.quadrature)

    noise_power = variance / ((dt + _LOW_PASS_TIME) * (dt + _LOW_PASS_TIME))
    size = math.sqrt(h.in_phase * h.in_phase + h.quadrature * h.quadrature)
    if not (
        h.power > _MIN_POWER
        and size - h.in_phase > _MIN_GAIN_OVER_NOISE * noise_power
        and size > _MIN_COHERENCE * h.power
        and h.in_phase < _LARGEST_COSINE * size
    ):
        return IDENTITY
    # The small term makes half a turn well defined.
    turn = normalize(Quat(1.0001 * size + h.in_phase, 0.0, 0.0, h.quadrature))
    h.imu.mean, h.imu.output = rotate(turn, h.imu.mean), rotate(turn, a)
    h.in_phase, h.quadrature = size, 0.0
    return turn
