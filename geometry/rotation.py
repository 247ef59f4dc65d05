"""Unit quaternions (w, x, y, z; body to world), and exp and log on SO(3)."""

import math
from typing import NamedTuple

from rotorloop.geometry.vector import Mat3, Vec3, cross, dot, norm
from rotorloop.kernels.jit import kernel


class Quat(NamedTuple):
    """A unit quaternion, scalar first."""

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
    """Return the Hamilton product a b: the rotation `b` followed by the rotation `a`."""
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
    """Normalize to first order, for a quaternion whose norm differs from 1 only by rounding."""
    scale = 1.5 - 0.5 * (q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z)
    return Quat(scale * q.w, scale * q.x, scale * q.y, scale * q.z)


@kernel
def shortest_rotation(q: Quat) -> Quat:
    """Return the same rotation with w >= 0, so that its angle is at most 180 degrees."""
    return q if q.w >= 0.0 else Quat(-q.w, -q.x, -q.y, -q.z)


@kernel
def rotate(q: Quat, a: Vec3) -> Vec3:
    """Return R a: the vector `a` rotated from the body frame to the world frame."""
    u = vector_part(q)
    twice_cross = 2.0 * cross(u, a)
    return a + q.w * twice_cross + cross(u, twice_cross)


@kernel
def unrotate(q: Quat, a: Vec3) -> Vec3:
    """Return R^T a: the vector `a` rotated from the world frame to the body frame."""
    return rotate(conjugate(q), a)


@kernel
def body_z(q: Quat) -> Vec3:
    """Return R e3, the thrust axis in the world frame."""
    return Vec3(
        2.0 * (q.x * q.z + q.w * q.y),
        2.0 * (q.y * q.z - q.w * q.x),
        1.0 - 2.0 * (q.x * q.x + q.y * q.y),
    )


@kernel
def heading(q: Quat) -> float:
    """Return the rotation about world z that is left without the tilt, in (-2 pi, 2 pi]."""
    return 2.0 * math.atan2(q.z, q.w)


@kernel
def exp(rotation: Vec3) -> Quat:
    """Return the quaternion of a rotation vector: the exponential map."""
    angle_sq = dot(rotation, rotation)
    if angle_sq < 1e-3:  # these series are exact to rounding here
        w = 1.0 + angle_sq * (-1 / 8 + angle_sq * (1 / 384 - angle_sq * (1 / 46080)))
        s = 0.5 + angle_sq * (-1 / 48 + angle_sq * (1 / 3840 - angle_sq * (1 / 645120)))
    else:
        angle = math.sqrt(angle_sq)
        w, s = math.cos(0.5 * angle), math.sin(0.5 * angle) / angle
    return Quat(w, s * rotation.x, s * rotation.y, s * rotation.z)


@kernel
def log(q: Quat) -> Vec3:
    """Return the rotation vector of `q`, with an angle of at most pi: the logarithmic map."""
    shortest = shortest_rotation(q)
    u = vector_part(shortest)
    sin_half_angle = norm(u)
    return (
        2.0 * math.atan2(sin_half_angle, shortest.w) / sin_half_angle
        if sin_half_angle > 1e-9
        else 2.0
    ) * u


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
    """Return the quaternion of the rotation matrix with the columns `b1`, `b2` and `b3`.

    Each branch builds on a large component of the quaternion, which keeps the result accurate.
    """
    if b1.x + b2.y + b3.z > 0.0:
        q = Quat(1.0 + b1.x + b2.y + b3.z, b2.z - b3.y, b3.x - b1.z, b1.y - b2.x)
    elif b1.x >= b2.y and b1.x >= b3.z:
        q = Quat(b2.z - b3.y, 1.0 + b1.x - b2.y - b3.z, b2.x + b1.y, b3.x + b1.z)
    elif b2.y >= b3.z:
        q = Quat(b3.x - b1.z, b2.x + b1.y, 1.0 - b1.x + b2.y - b3.z, b3.y + b2.z)
    else:
        q = Quat(b1.y - b2.x, b3.x + b1.z, b3.y + b2.z, 1.0 - b1.x - b2.y + b3.z)
    return normalize(q)
