"""The log's channels for a viewer's 3D panel: the vehicle, its reference, and their paths.

They are made from the `truth` topic, in Foxglove's message types, and rotorloop never reads them.
Each type here has only the fields that are written; a viewer has defaults for the rest.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from rotorloop.bus.log.layout import rotor_layout

_FRAME_RATE = 25  # Hz; at least, unless control ticks are slower
_MAX_PATH_POINTS = 4096  # a longer path keeps every second point
_DECIMALS = 4  # of a position, so 0.1 mm; more only take space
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


class _Sample(NamedTuple):
    """What is drawn of one row of `truth`."""

    t: float
    tick: int
    attitude: list[float]
    position: _Vector3
    reference: _Vector3


class SceneSampler:
    """Thins the true state to a viewer's frame rate, and collects the paths."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self._frame_stride = max(scenario["controller"]["rate"] // _FRAME_RATE, 1)  # ticks
        self._path_stride = self._frame_stride
        self._path: list[_Sample] = []
        self._last: list[_Sample] = []  # the newest one, so that the path is whole

    def frames(self, truths: NDArray[np.void]) -> Iterator[tuple[float, Any]]:
        """Take in rows of `truth`, and yield the time and the message of each frame."""
        self._last = list(_samples(truths[-1:]))
        for sample in _samples(truths[truths["tick"] % self._frame_stride == 0]):
            if sample.tick % self._path_stride == 0:
                self._path.append(sample)
            if len(self._path) > _MAX_PATH_POINTS:
                self._path = self._path[::2]
                self._path_stride *= 2
            w, x, y, z = sample.attitude
            transforms = [
                _transform(sample.t, "vehicle", sample.position, _Quaternion(x=x, y=y, z=z, w=w)),
                _transform(sample.t, "reference", sample.reference, _LEVEL),
            ]
            yield sample.t, _FrameTransforms(transforms=transforms)

    def paths(self) -> _SceneUpdate:
        """Return the flown path and the reference's path, up to now."""
        samples = self._path + self._last
        flown = _line(_LINE_STRIP, [sample.position for sample in samples], _BLUE)
        asked = _line(_LINE_STRIP, [sample.reference for sample in samples], _AMBER)
        entities = [_entity("flown", "world", [flown]), _entity("asked", "world", [asked])]
        return _SceneUpdate(entities=entities)


def vehicle_model(scenario: Mapping[str, Any]) -> _SceneUpdate:
    """Return the vehicle to scale, with its front rotors in red, and a ball for its reference."""
    layout = rotor_layout(scenario)
    hubs, middle, diameter = layout.hubs.tolist(), layout.middle.tolist(), 2 * layout.radius
    arms = _line(_LINE_LIST, [_vector(end) for hub in hubs for end in (middle, hub)], _BLUE)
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


def _samples(truths: NDArray[np.void]) -> Iterator[_Sample]:
    """Yield a sample for each row whose pose and reference are finite."""
    columns = (truths[name].tolist() for name in _Sample._fields)
    for t, tick, attitude, position, reference in zip(*columns, strict=True):
        if math.isfinite(sum(position + attitude + reference)):
            yield _Sample(t, tick, attitude, _vector(position), _vector(reference))


def _vector(numbers: Iterable[float]) -> _Vector3:
    x, y, z = numbers
    return {"x": round(x, _DECIMALS), "y": round(y, _DECIMALS), "z": round(z, _DECIMALS)}


def _time(t: float) -> _Time:
    sec, nsec = divmod(round(t * 1e9), 10**9)
    return _Time(sec=sec, nsec=nsec)


def _transform(t: float, frame: str, position: _Vector3, rotation: _Quaternion) -> _FrameTransform:
    return _FrameTransform(
        timestamp=_time(t),
        parent_frame_id="world",
        child_frame_id=frame,
        translation=position,
        rotation=rotation,
    )


def _line(kind: int, points: list[_Vector3], color: _Color) -> _Line:
    return _Line(type=kind, thickness=2.0, scale_invariant=True, points=points, color=color)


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
