"""Vectors and 3x3 matrices as immutable values, which compiled code keeps in registers."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rotorloop.kernels.hints import elementwise, unlikely
from rotorloop.kernels.jit import kernel

Floats = NDArray[np.float64]  # many numbers or vectors at once, outside the kernels


@elementwise
class Vec3(NamedTuple):
    """A 3-vector. `+`, `-` and `*` work element by element; `*` and `/` also take a number."""

    x: float
    y: float
    z: float

    def __add__(self, other: "Vec3") -> "Vec3":  # type: ignore[override]
        return Vec3(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vec3") -> "Vec3":
        return Vec3(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vec3":
        return Vec3(-self.x, -self.y, -self.z)

    def __mul__(self, other: "Vec3 | float") -> "Vec3":  # type: ignore[override]
        x, y, z = other if isinstance(other, Vec3) else (other, other, other)
        return Vec3(self.x * x, self.y * y, self.z * z)

    def __rmul__(self, other: float) -> "Vec3":  # type: ignore[override]
        return self * other

    def __truediv__(self, other: float) -> "Vec3":
        return Vec3(self.x / other, self.y / other, self.z / other)


# Makes a numpy scalar times a Vec3 give a Vec3, and not a numpy array.
Vec3.__array_priority__ = 1.0  # type: ignore[attr-defined]


class Mat3(NamedTuple):
    """A 3x3 matrix, stored as its rows."""

    x: Vec3
    y: Vec3
    z: Vec3


ZERO = Vec3(0.0, 0.0, 0.0)
E1 = Vec3(1.0, 0.0, 0.0)
E2 = Vec3(0.0, 1.0, 0.0)
E3 = Vec3(0.0, 0.0, 1.0)


def vec3(values: Iterable[float]) -> Vec3:
    x, y, z = values
    return Vec3(float(x), float(y), float(z))


def mat3(rows: Iterable[Iterable[float]]) -> Mat3:
    return Mat3(*map(vec3, rows))


@kernel
def inverse(m: Mat3) -> Mat3:
    """Return the inverse of a symmetric matrix."""
    x, y, z = cross(m.y, m.z), cross(m.z, m.x), cross(m.x, m.y)
    determinant = dot(m.x, x)
    return Mat3(x / determinant, y / determinant, z / determinant)


@kernel
def dot(a: Vec3, b: Vec3) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return Vec3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(a.x * a.x + a.y * a.y + a.z * a.z)


@kernel
def horizontal(a: Vec3) -> Vec3:
    """Return `a` with its z component set to zero."""
    return Vec3(a.x, a.y, 0.0)


@kernel
def apply(matrix: Mat3, a: Vec3) -> Vec3:
    """Return the matrix-vector product."""
    return Vec3(dot(matrix.x, a), dot(matrix.y, a), dot(matrix.z, a))


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def limit_factor(size: float, limit: float) -> float:
    """Return the factor, at most 1, that scales `size` down to `limit`."""
    if size > limit:
        unlikely()
        return limit / size
    return 1.0


@kernel
def norm_limit_factor(a: Vec3, limit: float) -> float:
    """Return `limit_factor` for the norm of `a`. The square root is taken only above the limit."""
    if dot(a, a) > limit * limit:
        unlikely()
        return limit / norm(a)
    return 1.0
