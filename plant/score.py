"""The summary's statistics and the digest, accumulated each tick so that no run needs a log."""

import numpy as np

from rotorloop.bus.messages import Truth
from rotorloop.geometry.rotation import vector_part
from rotorloop.geometry.vector import Vec3, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Bits, Struct
from rotorloop.plant.noise import UINT64_MASK


class PositionErrors(Struct):
    """Running statistics of the squared distance from the reference, in m^2."""

    count: int
    sum_sq: float
    max_sq: float
    last_sq: float


class Score(Struct):
    """The statistics of a flight so far."""

    flight: PositionErrors  # over every tick
    mission: PositionErrors  # over the ticks on the mission
    max_speed_sq: float  # (m/s)^2
    max_half_tilt_sin_sq: float  # the largest sin^2(tilt / 2)
    digest: Bits  # a hash of the true state at every tick


@kernel
def score_tick(score: Score, truth: Truth, on_mission: bool) -> None:
    """Add one tick's truth to the statistics and the digest."""
    error = truth.position - truth.reference
    q = truth.attitude
    _add_error(score.flight, dot(error, error))
    if on_mission:
        _add_error(score.mission, dot(error, error))
    score.max_speed_sq = max(score.max_speed_sq, dot(truth.velocity, truth.velocity))
    score.max_half_tilt_sin_sq = max(score.max_half_tilt_sin_sq, q.x * q.x + q.y * q.y)
    digest = _hash_vector(score.digest, truth.position)
    digest = _hash_vector(digest, truth.velocity)
    digest = _hash_float(digest, q.w)
    digest = _hash_vector(digest, vector_part(q))
    score.digest = _hash_vector(digest, truth.angular_velocity)


@kernel
def _add_error(errors: PositionErrors, error_sq: float) -> None:
    errors.count += 1
    errors.sum_sq += error_sq
    errors.max_sq = max(errors.max_sq, error_sq)
    errors.last_sq = error_sq


@kernel
def _hash_float(digest: int, value: float) -> int:
    """Return `digest` with the bits of `value` mixed in.

    The mixing is invertible in each argument, so one changed bit always changes the digest.
    """
    mixed = ((digest ^ int(np.float64(value).view(np.uint64))) * 0x9E3779B97F4A7C15) & UINT64_MASK
    return mixed ^ (mixed >> 32)


@kernel
def _hash_vector(digest: int, value: Vec3) -> int:
    return _hash_float(_hash_float(_hash_float(digest, value.x), value.y), value.z)
