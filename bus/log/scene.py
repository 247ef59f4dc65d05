"""The log's channels for a viewer's 3D panel: the vehicle, its reference, and their paths.

They are made from the `truth` topic, in Foxglove's message types, and rotorloop never reads them.
Each type here has only the fields that are written; a viewer has defaults for the rest.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from typing_extensions import TypedDict

from rotorloop.bus.log.layout import rotor_layout

_FRAME_RATE = 25  # Hz; at least, unless control ticks are slower
_MAX_PATH_POINTS = 4096  # a longer path keeps every second point
_LINE_STRIP, _LINE_LIST = 0, 2  # Foxglove's LineType


class _Time(TypedDict):
    sec: int
    nsec: int


class _Vector3(TypedDict):
    x: float
    y: float
    z: float


class _Quaternion(_Vector3):
    w: float


class _Color(TypedDict):
    r: float
    g: float
    b: float
    a: float


class _Pose(TypedDict):
    position: _Vector3
    orientation: _Quaternion


class _Solid(TypedDict):
    pose: _Pose
    size: _Vector3
    color: _Color


class _Line(TypedDict):
    type: int
    thickness: float
    scale_invariant: bool  # the thickness is in pixels
    points: list[_Vector3]
    color: _Color


class _SceneEntity(TypedDict):
    timestamp: _Time
    frame_id: str
    id: str
    frame_locked: bool  # it moves with its frame
    lines: list[_Line]
    spheres: list[_Solid]


class _SceneUpdate(TypedDict):
    entities: list[_SceneEntity]


class _FrameTransform(TypedDict):
    timestamp: _Time
    parent_frame_id: str
    child_frame_id: str
    translation: _Vector3
    rotation: _Quaternion


class _FrameTransforms(TypedDict):
    transforms: list[_FrameTransform]


# For each topic, the schema's name, by which a viewer recognises it, and the message type.
SCENE_TOPICS = {
    "scene/frames": ("foxglove.FrameTransforms", _FrameTransforms),
    "scene/vehicle": ("foxglove.SceneUpdate", _SceneUpdate),
    "scene/paths": ("foxglove.SceneUpdate", _SceneUpdate),
}

_LEVEL = _Quaternion(x=0.0, y=0.0, z=0.0, w=1.0)
_BLUE = _Color(r=0.2, g=0.55, b=1.0, a=1.0)
_RED = _Color(r=0.95, g=0.25, b=0.2, a=1.0)
_AMBER = _Color(r=1.0, g=0.7, b=0.1, a=1.0)


class SceneSampler:
    """Thins the true state to a viewer's frame rate, and collects the paths."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self._frame_stride = max(scenario["controller"]["rate"] // _FRAME_RATE, 1)  # ticks
        self._path_stride = self._frame_stride
        self._path: list[Mapping[str, Any]] = []  # `truth` messages
        self._last: list[Mapping[str, Any]] = []  # the newest one, so that the path is whole

    def frames(self, truths: Sequence[Mapping[str, Any]]) -> Iterator[tuple[float, Any]]:
        """Take in `truth` messages, and yield the time and the message of each frame."""
        self._last = list(truths[-1:])
        for truth in _finite(truth for truth in truths if truth["tick"] % self._frame_stride == 0):
            if truth["tick"] % self._path_stride == 0:
                self._path.append(truth)
            if len(self._path) > _MAX_PATH_POINTS:
                self._path = self._path[::2]
                self._path_stride *= 2
            w, x, y, z = truth["attitude"]
            transforms = [
                _transform(
                    truth["t"], "vehicle", truth["position"], _Quaternion(x=x, y=y, z=z, w=w)
                ),
                _transform(truth["t"], "reference", truth["reference"], _LEVEL),
            ]
            yield truth["t"], _FrameTransforms(transforms=transforms)

    def paths(self) -> _SceneUpdate:
        """Return the flown path and the reference's path, up to now."""
        truths = [*self._path, *_finite(self._last)]
        entities = []
        for name, field, color in (("flown", "position", _BLUE), ("asked", "reference", _AMBER)):
            line = _line(_LINE_STRIP, (truth[field] for truth in truths), color)
            entities.append(_entity(name, "world", lines=[line]))
        return _SceneUpdate(entities=entities)


def vehicle_model(scenario: Mapping[str, Any]) -> _SceneUpdate:
    """Return the vehicle to scale, with its front rotors in red, and a ball for its reference."""
    layout = rotor_layout(scenario)
    hubs, middle, diameter = layout.hubs.tolist(), layout.middle.tolist(), 2 * layout.radius
    arms = _line(_LINE_LIST, (end for hub in hubs for end in (middle, hub)), _BLUE)
    disc = (diameter, diameter, diameter / 10)
    rotors = [
        _ellipsoid(hub, disc, _RED if hub[0] > middle[0] + 1e-6 else _BLUE, _tilt_to(axis))
        for hub, axis in zip(hubs, layout.axes.tolist(), strict=True)
    ]
    ball = _ellipsoid((0.0, 0.0, 0.0), [layout.reach / 2] * 3, _AMBER)
    return _SceneUpdate(
        entities=[
            _entity("vehicle", "vehicle", lines=[arms], spheres=rotors),
            _entity("reference", "reference", spheres=[ball]),
        ]
    )


def _tilt_to(axis: Sequence[float]) -> _Quaternion:
    """Return the shortest rotation from body z to the unit vector `axis`."""
    x, y, z = axis
    length = math.hypot(x, y, 1 + z)
    return _Quaternion(x=-y / length, y=x / length, z=0.0, w=(1 + z) / length)


def _finite(truths: Iterable[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    for truth in truths:
        numbers = (*truth["position"], *truth["attitude"], *truth["reference"])
        if None not in numbers and math.isfinite(sum(numbers)):  # JSON has null for the others
            yield truth


def _vector(numbers: Iterable[float]) -> _Vector3:
    x, y, z = (round(number, 4) for number in numbers)  # 0.1 mm; more digits only take space
    return _Vector3(x=x, y=y, z=z)


def _time(t: float) -> _Time:
    sec, nsec = divmod(round(t * 1e9), 10**9)
    return _Time(sec=sec, nsec=nsec)


def _transform(
    t: float, frame: str, position: Iterable[float], rotation: _Quaternion
) -> _FrameTransform:
    return _FrameTransform(
        timestamp=_time(t),
        parent_frame_id="world",
        child_frame_id=frame,
        translation=_vector(position),
        rotation=rotation,
    )


def _line(kind: int, points: Iterable[Iterable[float]], color: _Color) -> _Line:
    vectors = list(map(_vector, points))
    return _Line(type=kind, thickness=2.0, scale_invariant=True, points=vectors, color=color)


def _ellipsoid(
    centre: Iterable[float], size: Iterable[float], color: _Color, turn: _Quaternion = _LEVEL
) -> _Solid:
    pose = _Pose(position=_vector(centre), orientation=turn)
    return _Solid(pose=pose, size=_vector(size), color=color)


def _entity(
    name: str, frame: str, lines: Iterable[_Line] = (), spheres: Iterable[_Solid] = ()
) -> _SceneEntity:
    return _SceneEntity(
        timestamp=_time(0.0),
        frame_id=frame,
        id=name,
        frame_locked=True,
        lines=list(lines),
        spheres=list(spheres),
    )
