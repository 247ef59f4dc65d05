"""A camera that orbits a point. The 3D view is projected here, so it needs no OpenGL."""

import math

import numpy as np

from rotorloop.geometry.vector import Floats

_FOCAL = 1.6  # in widths of the view's shorter side
_NEAR = 0.05  # of the distance


class Camera:
    def __init__(self) -> None:
        self.target = np.array([0.0, 0.0, 0.8])
        self.distance = 8.0  # m
        self.size = (1.0, 1.0)  # pixels
        self._azimuth, self._elevation = math.radians(-115), math.radians(26)
        self.orbit(0.0, 0.0)

    def orbit(self, sideways: float, upwards: float) -> None:
        self._azimuth += sideways
        self._elevation = min(max(self._elevation + upwards, -math.pi / 2), math.pi / 2)
        c, s = math.cos(self._azimuth), math.sin(self._azimuth)
        level, rise = math.cos(self._elevation), math.sin(self._elevation)
        # Rows: to the right, down the screen, and away from the eye.
        self.axes = np.array(
            [[-s, c, 0.0], [rise * c, rise * s, -level], [-level * c, -level * s, -rise]]
        )

    def zoom(self, factor: float) -> None:
        self.distance = min(max(self.distance * factor, 0.05), 1e6)

    def slide(self, right: float, down: float) -> None:
        """Moves the picture by so many pixels."""
        self.target = self.target - (right * self.axes[0] + down * self.axes[1]) / self.scale

    def frame(self, points: Floats, margin: float, share: float) -> None:
        """Goes `share` of the way to the view that holds `points`, with `margin` metres spare."""
        seen = self.axes @ points.T
        middle = (seen.min(axis=1) + seen.max(axis=1)) / 2
        seen -= middle[:, None]
        reach = 2 * _FOCAL * min(self.size) / np.multiply(self.size, (1.0, 0.8))  # text takes room
        needed = (reach[:, None] * (np.abs(seen[:2]) + margin) - seen[2]).max()
        self.target = self.target + share * (middle @ self.axes - self.target)
        self.distance += share * (max(float(needed), 9 * margin) - self.distance)

    @property
    def scale(self) -> float:
        """Pixels a metre at the target."""
        return _FOCAL * min(self.size) / self.distance

    def depth(self, points: Floats) -> Floats:
        """Along the line of sight, as a share of the distance to the target."""
        return np.asarray(1 + (points - self.target) @ self.axes[2] / self.distance)

    def sees(self, points: Floats) -> Floats:
        return np.asarray(self.depth(points) > _NEAR)

    def project(self, points: Floats) -> Floats:
        """World points along the last axis, to pixels."""
        depth = np.maximum(self.depth(points), _NEAR)[..., None]
        flat = (points - self.target) @ self.axes[:2].T * (self.scale / depth)
        return np.asarray((flat + np.multiply(self.size, 0.5)).clip(-1e6, 1e6))

    def project_segments(self, segments: Floats) -> Floats:
        """From (n, 2, 3) to (m, 4), without what is behind the eye."""
        ahead = self.depth(segments) - _NEAR
        kept = ahead.max(axis=1) > 0
        segments, ahead = segments[kept], ahead[kept]
        cut = np.minimum(ahead, 0) / np.minimum(ahead - ahead[:, ::-1], -1e-12)
        ends = segments + cut[..., None] * (segments[:, ::-1] - segments)
        return self.project(ends).reshape(-1, 4)
