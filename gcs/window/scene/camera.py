"""The 3D view's camera. Points are projected here, so the view needs no OpenGL."""

import math

import numpy as np

from rotorloop.geometry.masks import Mask
from rotorloop.geometry.vector import Floats

_FOCAL_LENGTH = 1.6  # in widths of the view's shorter side
_NEAR = 0.05  # the near clipping plane, as a fraction of the distance


class Camera:
    """A perspective camera that orbits a target point."""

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
        cos_elevation, sin_elevation = math.cos(self._elevation), math.sin(self._elevation)
        # Rows: to the right, down the screen, and away from the camera.
        self.axes = np.array(
            [
                [-s, c, 0.0],
                [sin_elevation * c, sin_elevation * s, -cos_elevation],
                [-cos_elevation * c, -cos_elevation * s, -sin_elevation],
            ]
        )

    def zoom(self, factor: float) -> None:
        self.distance = min(max(self.distance * factor, 0.05), 1e6)

    def pan(self, right: float, down: float) -> None:
        """Move the picture by this many pixels."""
        self.target = self.target - (right * self.axes[0] + down * self.axes[1]) / self.scale

    def fit_to(self, points: Floats, margin: float, fraction: float) -> None:
        """Move `fraction` of the way to the view that shows `points` with `margin` metres spare."""
        in_camera = self.axes @ points.T
        middle = (in_camera.min(axis=1) + in_camera.max(axis=1)) / 2
        in_camera -= middle[:, None]
        # A fifth of the height is left for text.
        distance_per_metre = 2 * _FOCAL_LENGTH * min(self.size) / np.multiply(self.size, (1.0, 0.8))
        needed = (
            distance_per_metre[:, None] * (np.abs(in_camera[:2]) + margin) - in_camera[2]
        ).max()
        self.target = self.target + fraction * (middle @ self.axes - self.target)
        self.distance += fraction * (max(float(needed), 9 * margin) - self.distance)

    @property
    def scale(self) -> float:
        """Pixels per metre at the target's depth."""
        return _FOCAL_LENGTH * min(self.size) / self.distance

    def depth(self, points: Floats) -> Floats:
        """Return the depth along the line of sight, as a fraction of the distance to the target."""
        return np.asarray(1 + (points - self.target) @ self.axes[2] / self.distance)

    def is_in_front(self, points: Floats) -> Mask:
        """Return whether each point is beyond the near clipping plane."""
        return np.asarray(self.depth(points) > _NEAR)

    def project(self, points: Floats) -> Floats:
        """Project world points, given along the last axis, to pixels."""
        depth = np.maximum(self.depth(points), _NEAR)[..., None]
        pixels = (points - self.target) @ self.axes[:2].T * (self.scale / depth)
        return np.asarray((pixels + np.multiply(self.size, 0.5)).clip(-1e6, 1e6))

    def project_segments(self, segments: Floats) -> Floats:
        """Clip segments (n, 2, 3) to the near plane, and project them to pixels (m, 4)."""
        ahead = self.depth(segments) - _NEAR
        kept = ahead.max(axis=1) > 0
        segments, ahead = segments[kept], ahead[kept]
        cut = np.minimum(ahead, 0) / np.minimum(ahead - ahead[:, ::-1], -1e-12)
        ends = segments + cut[..., None] * (segments[:, ::-1] - segments)
        return self.project(ends).reshape(-1, 4)
