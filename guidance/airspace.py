"""Where a setpoint may go: above the ground, and inside the geofence."""

from rotorloop.geometry.vector import Vec3, clamp, horizontal, norm, norm_limit_factor
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

_BISECTIONS = 40


class Airspace(Struct):
    """The ground and the geofence. What does not exist is infinitely far away."""

    ground: float  # m
    clearance: float  # m; the lowest height at which to move sideways
    home: Vec3  # m; the centre of the fence
    fence_radius: float  # m
    fence_ceiling: float  # m
    stop_radius: float  # m; a setpoint that is bound for outside the fence stops here
    stop_ceiling: float  # m


@kernel
def _radius(airspace: Airspace, point: Vec3) -> float:
    return norm(horizontal(point - airspace.home))


@kernel
def is_outside_fence(airspace: Airspace, point: Vec3) -> bool:
    return _radius(airspace, point) > airspace.fence_radius or point.z > airspace.fence_ceiling


@kernel
def last_point_inside(airspace: Airspace, start: Vec3, end: Vec3) -> Vec3:
    """Return where a straight line from `start` to `end` must stop for the fence."""
    radius = max(airspace.stop_radius, _radius(airspace, start))
    ceiling = max(airspace.stop_ceiling, start.z)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (start + end)
        if _radius(airspace, middle) <= radius and middle.z <= ceiling:
            start = middle
        else:
            end = middle
    return start


@kernel
def confine(airspace: Airspace, point: Vec3, start: Vec3, end: Vec3) -> Vec3:
    """Return `point`, moved clear of the ground and the fence, unless `start` or `end` is not."""
    radius = max(airspace.stop_radius, _radius(airspace, start), _radius(airspace, end))
    offset = horizontal(point - airspace.home)
    inside = point + (norm_limit_factor(offset, radius) - 1.0) * offset
    lowest = min(airspace.clearance, start.z, end.z)
    return Vec3(
        inside.x, inside.y, clamp(point.z, lowest, max(airspace.stop_ceiling, start.z, end.z))
    )
