"""The summary's figures and the digest, gathered tick by tick so that no run needs a log."""

import numpy as np

from rotorloop.bus.messages import Truth
from rotorloop.geometry.rotation import vector_part
from rotorloop.geometry.vector import Vec3, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Bits, Struct
from rotorloop.plant.noise import ALL_BITS


class Errors(Struct):
    """Of the squared distance from the reference, in m^2."""

    count: int
    total: float
    largest: float
    last: float


class Score(Struct):
    flight: Errors
    mission: Errors
    speed2: float  # (m/s)^2; the largest
    lean: float  # the largest sin^2 of half the tilt
    digest: Bits


@kernel
def score_tick(score: Score, truth: Truth, on_mission: bool) -> None:
    error, q = truth.position - truth.reference, truth.attitude
    _add(score.flight, dot(error, error))
    if on_mission:
        _add(score.mission, dot(error, error))
    score.speed2 = max(score.speed2, dot(truth.velocity, truth.velocity))
    score.lean = max(score.lean, q.x * q.x + q.y * q.y)
    digest = _absorb3(_absorb3(score.digest, truth.position), truth.velocity)
    digest = _absorb3(_absorb(digest, q.w), vector_part(q))
    score.digest = _absorb3(digest, truth.angular_velocity)


@kernel
def _add(errors: Errors, square: float) -> None:
    errors.count += 1
    errors.total += square
    errors.largest, errors.last = max(errors.largest, square), square


@kernel
def _absorb(digest: int, value: float) -> int:
    """Invertible in each argument, so that one changed bit always changes the digest."""
    mixed = ((digest ^ int(np.float64(value).view(np.uint64))) * 0x9E3779B97F4A7C15) & ALL_BITS
    return mixed ^ (mixed >> 32)


@kernel
def _absorb3(digest: int, value: Vec3) -> int:
    return _absorb(_absorb(_absorb(digest, value.x), value.y), value.z)
