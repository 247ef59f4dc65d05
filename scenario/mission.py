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
DEFAULT_DURATION = 10.0  # s

MissionKind = Literal[
    "none",
    "hover",
    "circle",
    "figure-eight",
    "waypoints",
    "file",
    "track",
    "ellipse",
    "attitude-180",
]

# The keys that each kind reads, besides `kind` and `autostart`.
KEYS: dict[MissionKind, set[str]] = {
    "none": set(),
    "hover": {"position", "yaw", "duration"},
    "circle": {"center", "radius", "period", "yaw", "yaw_rate", "duration"},
    "figure-eight": {"center", "radius", "period", "yaw", "yaw_rate", "duration"},
    "waypoints": {"points", "speed", "yaw", "face_path"},
    "file": {
        "path",
        "speed",
        "yaw",
        "face_path",
        "offset",
        "time_scale",
        "id",
        "altitude",
        "smoothing",
        "z_down",
    },
    "track": {"rows", "yaw", "offset", "time_scale", "smoothing"},
    "ellipse": {"duration"},
    "attitude-180": {"duration"},
}


class MissionConfig(Section):
    """The `[mission]` table."""

    kind: MissionKind = key(f"type of mission: {', '.join(KEYS)}", "hover")
    autostart: Flag = key(
        "if false, the vehicle waits on the ground for the operator, who also ends the flight", True
    )
    duration: Duration | None = key(
        "s; length of the mission; by default the flight's `duration`, or else 10 s (two laps for "
        "a circle, figure of eight or ellipse)",
        None,
    )
    position: Vector | None = key(
        "m; where to hover; by default the starting point, or 2 m above it if that is on the "
        "ground",
        None,
    )
    yaw: Number = key(
        "rad; heading, counter-clockwise from east; added to the headings in a mission file", 0.0
    )
    face_path: Flag = key(
        "if true, the vehicle faces along the path between waypoints, wherever no heading is given",
        False,
    )
    yaw_rate: Number = key(
        "rad/s; rate at which the heading turns during a circle or figure of eight", 0.0
    )
    center: Vector = key("m; centre of the circle or figure of eight", (0.0, 0.0, 2.0))
    radius: NotNegative = key(
        "m; radius of the circle, or half the length of the figure of eight", 2.0
    )
    period: Duration = key("s; time for one lap of the circle or figure of eight", 8.0, ge=0.01)
    points: tuple[Vector, ...] = key(
        "m; the waypoints, as a list of [x, y, z]", (), max_length=MAX_WAYPOINTS
    )
    rows: tuple[tuple[Number, ...], ...] = key(
        "the timed positions of a track, as a list of [t, x, y, z] or of [t, x, y, z, yaw]; they "
        "are flown as those of a mission file are",
        (),
        max_length=MAX_WAYPOINTS,
    )
    speed: Positive | None = key(
        "m/s; top speed along waypoints, or along a mission file that has no times; in a ground "
        "station's mission, the top horizontal speed",
        None,
        ge=0.01,
    )
    path: str | None = key("path of the mission file or log, relative to the scenario file", None)
    offset: Vector | None = key("m; added to every position in the mission file", None)
    time_scale: Positive = key(
        "multiplies the times in the mission file; 2 flies it at half the speed", 1.0, ge=0.01
    )
    id: Integer | str | None = key(
        "id of the vehicle to fly, if the mission file holds several; in a log, the number of the "
        "flight",
        None,
    )
    altitude: Literal["file", "above-home"] = key(
        "how to read a mission file's altitudes: file (in the frames that the file names) or "
        "above-home (all as heights above home)",
        "file",
    )
    smoothing: NotNegative | None = key(
        "m; RMS distance by which smoothing may move a mission file's timed positions; by default "
        "their estimated noise",
        None,
    )
    z_down: Flag = key(
        "if true, x, y and z in a table of positions are north, east and down, and its headings "
        "are clockwise from north",
        False,
    )
