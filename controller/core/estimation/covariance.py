"""The Kalman filter's covariance: sparse prediction, innovation gate and scalar updates."""

import math
from typing import Annotated

from rotorloop.geometry.vector import Mat3, Vec3, apply, cross
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Array, Struct

# The index at which each part of the error state starts.
POSITION = 0
VELOCITY = 3
ATTITUDE = 6  # a small rotation about the world's axes
GYRO_BIAS = 9
ACCELEROMETER_BIAS = 12
GNSS_BIAS = 15
BAROMETER_BIAS = 18
WIND = GNSS_BIAS  # x and y, in place of the GNSS bias's, while drag is fused

# The length of the error state.
SIZE_WITHOUT_GNSS = 15
SIZE_WITH_GNSS = 19

INNOVATION_GATE = 5.0  # standard deviations


class Observation(Struct):
    """One scalar measurement: residual = H error + noise, with at most six entries in H."""

    terms: int  # how many entries there are
    indices: Annotated[Array[int], 6]  # where they are in the error state
    jacobian: Annotated[Array[float], 6]  # their values
    residual: float  # the reading minus its prediction from the state
    variance: float  # R


class Covariance(Struct):
    """The error state's covariance, and the working memory of a measurement update."""

    size: int  # the length of the error state in use
    matrix: Annotated[Array[Array[float]], SIZE_WITH_GNSS, SIZE_WITH_GNSS]  # P
    correction: Annotated[Array[float], SIZE_WITH_GNSS]  # the estimated error, not yet applied
    gain: Annotated[Array[float], SIZE_WITH_GNSS]  # scratch in Python: P H^T / sqrt(S)
    observations: Annotated[Array[Observation], 3]


@kernel
def block(row: Array[float], start: int) -> Vec3:
    """Return the three elements of `row` from `start` on."""
    return Vec3(row[start], row[start + 1], row[start + 2])


@kernel
def _set_block(row: Array[float], start: int, value: Vec3) -> None:
    row[start], row[start + 1], row[start + 2] = value.x, value.y, value.z


@kernel
def variances(c: Covariance, start: int) -> Vec3:
    """Return the three diagonal elements of P from `start` on."""
    p = c.matrix
    return Vec3(p[start][start], p[start + 1][start + 1], p[start + 2][start + 2])


@kernel
def add_variance(c: Covariance, start: int, variance: Vec3) -> None:
    """Add `variance` to the three diagonal elements of P from `start` on."""
    c.matrix[start][start] += variance.x
    c.matrix[start + 1][start + 1] += variance.y
    c.matrix[start + 2][start + 2] += variance.z


@large_kernel
def scale_and_add_variance(c: Covariance, index: int, factor: float, variance: float) -> None:
    """Update P for one error that is multiplied by `factor` and gains noise of `variance`."""
    for j in range(c.size):
        c.matrix[index][j] *= factor
        c.matrix[j][index] *= factor
    c.matrix[index][index] += variance


@large_kernel
def predict(c: Covariance, dt: float, rotation: Mat3, delta_velocity: Vec3) -> None:
    """Set P = F P F^T. `delta_velocity` is the specific force times `dt`, in the world frame.

    F changes only the first nine errors, so it is applied to each row, and again to the first
    nine rows of the transpose.
    """
    p = c.matrix
    for i in range(c.size):
        _apply_transition(p[i], dt, rotation, delta_velocity)
    for i in range(GYRO_BIAS):
        for j in range(i + 1, GYRO_BIAS):
            p[i][j], p[j][i] = p[j][i], p[i][j]
        for j in range(GYRO_BIAS, c.size):
            p[i][j] = p[j][i]
        _apply_transition(p[i], dt, rotation, delta_velocity)
        for j in range(i):  # keep P exactly symmetric: nothing would damp asymmetry from rounding
            p[i][j] = p[j][i]


@kernel
def _apply_transition(row: Array[float], dt: float, rotation: Mat3, delta_velocity: Vec3) -> None:
    """Multiply `row` in place by the state transition matrix F."""
    velocity, attitude = block(row, VELOCITY), block(row, ATTITUDE)
    from_bias = dt * apply(rotation, block(row, ACCELEROMETER_BIAS))
    _set_block(row, POSITION, block(row, POSITION) + dt * velocity)
    _set_block(row, VELOCITY, velocity + cross(attitude, delta_velocity) - from_bias)
    _set_block(row, ATTITUDE, attitude - dt * apply(rotation, block(row, GYRO_BIAS)))


@kernel
def set_observations(
    c: Covariance, i: int, j: int, k: int, jacobian: Vec3, residual: Vec3, variance: Vec3
) -> None:
    """Set up three observations, one for each axis, of the errors that start at i, j and k."""
    for axis in range(3):
        o = c.observations[axis]
        o.indices[0], o.indices[1], o.indices[2] = i + axis, j + axis, k + axis
        _set_block(o.jacobian, 0, jacobian)
        o.terms = 3 if jacobian.z != 0.0 else 2 if jacobian.y != 0.0 else 1
        o.residual = residual[axis]
        o.variance = variance[axis]


@kernel
def _apply_jacobian(o: Observation, row: Array[float]) -> float:
    """Return H times `row`."""
    total = 0.0
    for k in range(o.terms):
        total += o.jacobian[k] * row[o.indices[k]]
    return total


@kernel
def _innovation(c: Covariance, o: Observation) -> float:
    """Return the part of the residual that this tick's earlier updates do not explain."""
    return o.residual - _apply_jacobian(o, c.correction)


@kernel
def _innovation_variance(c: Covariance, o: Observation) -> float:
    """Return S = H P H^T + R."""
    total = 0.0
    for k in range(o.terms):
        total += o.jacobian[k] * _apply_jacobian(o, c.matrix[o.indices[k]])
    return max(total, 0.0) + o.variance


@kernel
def normalized_innovation(c: Covariance, o: Observation) -> float:
    """Return the innovation in standard deviations."""
    return _innovation(c, o) / math.sqrt(_innovation_variance(c, o))


@large_kernel
def update(c: Covariance, count: int) -> bool:
    """Do the Kalman update with the first `count` observations, one after the other.

    If any of them fails the innovation gate or is not a number, use none and return false.
    """
    for n in range(count):
        if not abs(normalized_innovation(c, c.observations[n])) <= INNOVATION_GATE:
            return False
    # The loops have a fixed length, so that they unroll. Beyond `size`, P and the gain are zero.
    gain = c.gain
    for n in range(count):
        o = c.observations[n]
        inverse_sigma = 1.0 / math.sqrt(_innovation_variance(c, o))
        innovation = inverse_sigma * _innovation(c, o)
        for j in range(SIZE_WITH_GNSS):
            gain[j] = 0.0
        for k in range(o.terms):
            row, factor = c.matrix[o.indices[k]], inverse_sigma * o.jacobian[k]
            for j in range(SIZE_WITH_GNSS):
                gain[j] += factor * row[j]
        for i in range(c.size):
            row, factor = c.matrix[i], gain[i]
            c.correction[i] += factor * innovation
            for j in range(SIZE_WITH_GNSS):
                row[j] -= factor * gain[j]
    return True
