"""Unit quaternions (w, x, y, z; body to world), and exp and log on SO(3)."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import Mat3, Vec3, cross, dot, norm
from rotorloop.kernels.jit import kernel


class Quat(NamedTuple):
    w: float
    x: float
    y: float
    z: float


IDENTITY = Quat(1.0, 0.0, 0.0, 0.0)


@kernel
def vector_part(q: Quat) -> Vec3:
    return Vec3(q.x, q.y, q.z)


@kernel
def conjugate(q: Quat) -> Quat:
    return Quat(q.w, -q.x, -q.y, -q.z)


@kernel
def multiply(a: Quat, b: Quat) -> Quat:
    return Quat(
        a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
        a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
        a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
    )


@kernel
def normalize(q: Quat) -> Quat:
    scale = 1.0 / math.sqrt(q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z)
    return Quat(scale * q.w, scale * q.x, scale * q.y, scale * q.z)


@kernel
def renormalize(q: Quat) -> Quat:
    """`normalize`, to first order, for a length that only rounding has moved from 1."""
    scale = 1.5 - 0.5 * (q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z)
    return Quat(scale * q.w, scale * q.x, scale * q.y, scale * q.z)


@kernel
def short_way(q: Quat) -> Quat:
    """The same rotation with w >= 0: a turn of at most 180 degrees."""
    return q if q.w >= 0.0 else Quat(-q.w, -q.x, -q.y, -q.z)


@kernel
def rotate(q: Quat, a: Vec3) -> Vec3:
    """R a: from the body frame to the world."""
    u = vector_part(q)
    twice = 2.0 * cross(u, a)
    return a + q.w * twice + cross(u, twice)


@kernel
def unrotate(q: Quat, a: Vec3) -> Vec3:
    """R^T a: from the world to the body frame."""
    return rotate(conjugate(q), a)


@kernel
def body_z(q: Quat) -> Vec3:
    """R e3, the thrust axis."""
    return Vec3(
        2.0 * (q.x * q.z + q.w * q.y),
        2.0 * (q.y * q.z - q.w * q.x),
        1.0 - 2.0 * (q.x * q.x + q.y * q.y),
    )


@kernel
def heading(q: Quat) -> float:
    """The turn about world z that is left when the tilt is taken out, in (-2 pi, 2 pi]."""
    return 2.0 * math.atan2(q.z, q.w)


@kernel
def exp(rotation: Vec3) -> Quat:
    a2 = dot(rotation, rotation)
    if a2 < 1e-3:  # these series are exact to rounding here
        w = 1.0 + a2 * (-1 / 8 + a2 * (1 / 384 - a2 * (1 / 46080)))
        s = 0.5 + a2 * (-1 / 48 + a2 * (1 / 3840 - a2 * (1 / 645120)))
    else:
        a = math.sqrt(a2)
        w, s = math.cos(0.5 * a), math.sin(0.5 * a) / a
    return Quat(w, s * rotation.x, s * rotation.y, s * rotation.z)


@kernel
def log(q: Quat) -> Vec3:
    """The rotation vector of `q`, the short way round."""
    short = short_way(q)
    u = vector_part(short)
    sine = norm(u)
    return (2.0 * math.atan2(sine, short.w) / sine if sine > 1e-9 else 2.0) * u


@kernel
def to_matrix(q: Quat) -> Mat3:
    w, x, y, z = q.w, q.x, q.y, q.z
    return Mat3(
        Vec3(1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        Vec3(2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        Vec3(2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


@kernel
def from_axes(b1: Vec3, b2: Vec3, b3: Vec3) -> Quat:
    """The rotation whose matrix has these columns, built on its largest component."""
    if b1.x + b2.y + b3.z > 0.0:
        q = Quat(1.0 + b1.x + b2.y + b3.z, b2.z - b3.y, b3.x - b1.z, b1.y - b2.x)
    elif b1.x >= b2.y and b1.x >= b3.z:
        q = Quat(b2.z - b3.y, 1.0 + b1.x - b2.y - b3.z, b2.x + b1.y, b3.x + b1.z)
    elif b2.y >= b3.z:
        q = Quat(b3.x - b1.z, b2.x + b1.y, 1.0 - b1.x + b2.y - b3.z, b3.y + b2.z)
    else:
        q = Quat(b1.y - b2.x, b3.x + b1.z, b3.y + b2.z, 1.0 - b1.x - b2.y + b3.z)
    return normalize(q)
