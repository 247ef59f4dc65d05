"""The mission's settings."""

from typing import Literal

from rotorloop.scenario.fields import (
    Duration,
    Flag,
    Integer,
    NotNegative,
    Number,
    Positive,
    Section,
    Vector,
    key,
)

MAX_WAYPOINTS = 10_000

MissionKind = Literal[
    "none", "hover", "circle", "figure-eight", "waypoints", "file", "ellipse", "attitude-180"
]

# The keys that each kind reads, beside `kind`.
KEYS: dict[MissionKind, set[str]] = {
    "none": set(),
    "hover": {"position", "yaw", "duration"},
    "circle": {"center", "radius", "period", "yaw", "yaw_rate", "duration"},
    "figure-eight": {"center", "radius", "period", "yaw", "yaw_rate", "duration"},
    "waypoints": {"points", "speed", "yaw"},
    "file": {"path", "speed", "yaw", "offset", "time_scale", "id", "altitude", "smoothing"},
    "ellipse": {"duration"},
    "attitude-180": {"duration"},
}


class MissionConfig(Section):
    kind: MissionKind = key(", ".join(KEYS), "hover")
    autostart: Flag = key(
        "false waits on the ground for the operator, who also ends the flight", True
    )
    duration: Duration | None = key(
        "s; by default the flight's `duration`, or else 10 s or two laps", None
    )
    position: Vector | None = key(
        "m; where to hover; by default at the start, or 2 m above it if that is on the ground", None
    )
    yaw: Number = key("rad; the heading, counter-clockwise from east; adds to a file's", 0.0)
    yaw_rate: Number = key("rad/s; turns the heading during a circle or figure of eight", 0.0)
    center: Vector = key("m", (0.0, 0.0, 2.0))
    radius: NotNegative = key("m; of a figure of eight, half its length", 2.0)
    period: Duration = key("s; one lap", 8.0, ge=0.01)
    points: tuple[Vector, ...] = key("m; the waypoints", (), max_length=MAX_WAYPOINTS)
    speed: Positive | None = key("m/s; the top speed on a path that has no times", None, ge=0.01)
    path: str | None = key("the mission file, relative to the scenario's", None)
    offset: Vector | None = key("m; moves the file's path", None)
    time_scale: Positive = key("stretches the file's times: 2 is half the speed", 1.0, ge=0.01)
    id: Integer | str | None = key("which vehicle to fly, of several in the file", None)
    altitude: Literal["file", "above-home"] = key(
        "file, or above-home to read every altitude as a height above home", "file"
    )
    smoothing: NotNegative | None = key(
        "m; how far, as an RMS, smoothing may move timed positions; by default their noise", None
    )
