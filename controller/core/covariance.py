"""The Kalman filter's covariance: a sparse prediction, and updates one number at a time."""

import math
from typing import Annotated

from rotorloop.geometry.vector import Mat3, Vec3, apply, cross
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct

# Where each error starts. The attitude error is a small turn about the world's axes.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCELEROMETER_BIAS = 0, 3, 6, 9, 12
GNSS_BIAS, BAROMETER_BIAS = 15, 18
WITHOUT_GNSS, WITH_GNSS = 15, 19  # how many there are

_GATE = 5.0  # standard deviations


class Observation(Struct):
    """residual = the weighted sum of at most three errors, plus noise."""

    indices: Annotated[Array[int], 3]
    weights: Vec3
    residual: float
    variance: float


class Covariance(Struct):
    size: int
    matrix: Annotated[Array[Array[float]], WITH_GNSS, WITH_GNSS]
    correction: Annotated[Array[float], WITH_GNSS]  # found, but not yet moved into the state
    gain: Annotated[Array[float], WITH_GNSS]  # scratch
    observations: Annotated[Array[Observation], 3]


@kernel
def block(row: Array[float], start: int) -> Vec3:
    return Vec3(row[start], row[start + 1], row[start + 2])


@kernel
def _put(row: Array[float], start: int, value: Vec3) -> None:
    row[start], row[start + 1], row[start + 2] = value.x, value.y, value.z


@kernel
def variances(c: Covariance, start: int) -> Vec3:
    p = c.matrix
    return Vec3(p[start][start], p[start + 1][start + 1], p[start + 2][start + 2])


@kernel
def widen(c: Covariance, start: int, variance: Vec3) -> None:
    c.matrix[start][start] += variance.x
    c.matrix[start + 1][start + 1] += variance.y
    c.matrix[start + 2][start + 2] += variance.z


@kernel
def relax(c: Covariance, index: int, keep: float, variance: float) -> None:
    """One error decays to `keep` of itself and takes on `variance`."""
    for j in range(c.size):
        c.matrix[index][j] *= keep
        c.matrix[j][index] *= keep
    c.matrix[index][index] += variance


@kernel
def predict(c: Covariance, dt: float, rotation: Mat3, impulse: Vec3) -> None:
    """P = F P F^T. `impulse` is the specific force over the tick, in the world frame.

    F changes only the first nine errors, so it is applied to each row, and again to the first
    nine rows of the transpose.
    """
    p = c.matrix
    for i in range(c.size):
        _transition(p[i], dt, rotation, impulse)
    for i in range(GYRO_BIAS):
        for j in range(i + 1, GYRO_BIAS):
            p[i][j], p[j][i] = p[j][i], p[i][j]
        for j in range(GYRO_BIAS, c.size):
            p[i][j] = p[j][i]
        _transition(p[i], dt, rotation, impulse)
        for j in range(i):  # rounding must not leave it asymmetric: nothing would damp that
            p[i][j] = p[j][i]


@kernel
def _transition(row: Array[float], dt: float, rotation: Mat3, impulse: Vec3) -> None:
    velocity, attitude = block(row, VELOCITY), block(row, ATTITUDE)
    from_bias = dt * apply(rotation, block(row, ACCELEROMETER_BIAS))
    _put(row, POSITION, block(row, POSITION) + dt * velocity)
    _put(row, VELOCITY, velocity + cross(attitude, impulse) - from_bias)
    _put(row, ATTITUDE, attitude - dt * apply(rotation, block(row, GYRO_BIAS)))


@kernel
def observe(
    c: Covariance, i: int, j: int, k: int, weights: Vec3, residual: Vec3, variance: Vec3
) -> None:
    """Set up three observations, one for each axis, of the errors that start at i, j and k."""
    for axis in range(3):
        o = c.observations[axis]
        o.indices[0], o.indices[1], o.indices[2] = i + axis, j + axis, k + axis
        o.weights, o.residual, o.variance = weights, residual[axis], variance[axis]


@kernel
def _weigh(o: Observation, row: Array[float]) -> float:
    w, at = o.weights, o.indices
    return w.x * row[at[0]] + w.y * row[at[1]] + w.z * row[at[2]]


@kernel
def _spread(c: Covariance, o: Observation) -> float:
    """H P H^T + R."""
    w, at, p = o.weights, o.indices, c.matrix
    own = w.x * _weigh(o, p[at[0]]) + w.y * _weigh(o, p[at[1]]) + w.z * _weigh(o, p[at[2]])
    return max(own, 0.0) + o.variance


@kernel
def update(c: Covariance, count: int) -> bool:
    """Take in the first `count` observations; if one is an outlier, take none and return false."""
    for n in range(count):
        o = c.observations[n]
        surprise = o.residual - _weigh(o, c.correction)
        if not surprise * surprise <= _GATE * _GATE * _spread(c, o):
            return False
    size, gain = c.size, c.gain
    for n in range(count):
        o = c.observations[n]
        scale = 1.0 / math.sqrt(_spread(c, o))
        surprise = scale * (o.residual - _weigh(o, c.correction))
        for i in range(size):
            gain[i] = scale * _weigh(o, c.matrix[i])
        for i in range(size):
            row, factor = c.matrix[i], gain[i]
            c.correction[i] += factor * surprise
            for j in range(size):
                row[j] -= factor * gain[j]
    return True
