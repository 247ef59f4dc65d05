"""Plans waypoints and mission files. A file's format is detected from its content, not its name."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rotorloop.geometry.geodetic import Geodetic
from rotorloop.geometry.vector import E3, ZERO, Floats, clamp, vec3
from rotorloop.guidance.missions.curve import Curve
from rotorloop.guidance.missions.files.frames import find_home
from rotorloop.guidance.missions.files.mavlink import route_of
from rotorloop.guidance.missions.files.polynomials import holds_polynomials, read_polynomials
from rotorloop.guidance.missions.files.positions import (
    MIN_TIME_STEP,
    Track,
    check_z_points_up,
    read_positions,
)
from rotorloop.guidance.missions.files.qgc import read_qgc
from rotorloop.guidance.missions.limits.checks import Where, check_range, check_timed
from rotorloop.guidance.missions.limits.envelope import Speeds
from rotorloop.guidance.missions.route import plan_route
from rotorloop.guidance.missions.waypoint import Waypoint
from rotorloop.guidance.segment import Segment
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.mission import KEYS
from rotorloop.scenario.model import MAX_ALTITUDE, MIN_ALTITUDE, Scenario
from rotorloop.scenario.tables.file_kinds import is_flight_log
from rotorloop.scenario.tables.reader import DataTable, read_data_text

_DEFAULT_HEIGHT = 1.0  # m; of a path that has no heights, after a start on the ground


def plan_path(scenario: Scenario) -> list[Segment]:
    """Return the segments of a mission of kind `waypoints`, `file` or `track`."""
    mission = scenario.mission
    if mission.kind == "file":
        curve = _plan_file(scenario, Path(mission.path or ""))
    elif mission.kind == "track":
        curve = _plan_rows(scenario)
    else:
        curve = plan_route(scenario, read_waypoints(scenario)[0])
    return curve.moved(ZERO, mission.yaw).segments()


def read_waypoints(scenario: Scenario) -> tuple[list[Waypoint], Geodetic | None]:
    """Return the mission's waypoints, or none if it has times, and a ground station's home."""
    mission = scenario.mission
    if mission.kind == "waypoints":
        return _waypoints(scenario, mission.points, lambda i: f"mission.points[{i + 1}]"), None
    if mission.kind != "file" or is_flight_log(path := Path(mission.path or "")):
        return [], None
    text = read_data_text(path)
    if plan := read_qgc(text, str(path)):
        (latitude, longitude, _), altitude = find_home(plan, scenario)
        home = latitude, math.remainder(longitude, 360), clamp(altitude, MIN_ALTITUDE, MAX_ALTITUDE)
        return route_of(plan, scenario), home if latitude or longitude else None
    if holds_polynomials(table := DataTable(text, str(path))):
        return [], None
    return _untimed(scenario, read_positions(table, mission.id, mission.z_down)), None


def _waypoints(
    scenario: Scenario, points: Iterable[Sequence[float]], where: Where
) -> list[Waypoint]:
    speeds = Speeds(total=scenario.mission.speed or math.inf)
    return [Waypoint(vec3(point), where(i), speeds) for i, point in enumerate(points)]


def _untimed(scenario: Scenario, track: Track) -> list[Waypoint]:
    """Return a file's positions as waypoints, or none if they have times."""
    if track.times is not None and len(track.times) > 1:
        return []
    points = track.points[:, :3] + np.array(scenario.mission.offset or ZERO)
    return _waypoints(scenario, points.tolist(), track.where)


def _plan_rows(scenario: Scenario) -> Curve:
    rows = scenario.mission.rows
    if len(rows) < 2 or {len(row) for row in rows} not in ({4}, {5}):
        raise InputError(
            'mission.kind = "track" needs two or more mission.rows, all of them [t, x, y, z] or '
            "all [t, x, y, z, yaw]"
        )
    table = np.array(rows)

    def where(i: int) -> str:
        return f"the track's row at t = {table[i, 0]:g}"

    times = table[:, 0] - table[0, 0]
    if (not_rising := np.diff(times) < MIN_TIME_STEP).any():
        raise InputError(f"{where(int(not_rising.argmax()) + 1)}: must come after the row before")
    if times[-1] > MAX_DURATION:
        raise InputError(f"{where(-1)}: comes after more than {MAX_DURATION:g} s; t is in seconds")
    points = np.zeros((len(rows), 4))
    points[:, : table.shape[1] - 1] = table[:, 1:]
    check_range(points[:, :3], where)
    points[:, 3] = np.unwrap(points[:, 3])
    return _plan_track(scenario, Track(times, points, where), times)


def _plan_file(scenario: Scenario, path: Path) -> Curve:
    mission = scenario.mission
    if is_flight_log(path):
        from rotorloop.guidance.missions.files.logs import read_logged_track  # imports scipy

        flown = read_logged_track(scenario, path)
        assert flown.times is not None
        _warn_of_unused_keys(scenario, "a log", "time_scale", "id", "smoothing")
        return _plan_track(scenario, flown, flown.times)
    text = read_data_text(path)
    if plan := read_qgc(text, str(path)):
        _warn_of_unused_keys(
            scenario, "a ground station's mission", "speed", "altitude", "face_path"
        )
        return plan_route(scenario, route_of(plan, scenario))
    table = DataTable(text, str(path))
    if holds_polynomials(table):
        _warn_of_unused_keys(scenario, "polynomials", "time_scale")
        curve = read_polynomials(table)
        if mission.offset is None and not curve.coefficients[..., 2].any():
            start = vec3(scenario.initial.position)
            if scenario.starts_on_ground:
                start += _DEFAULT_HEIGHT * E3
            curve = curve.moved(start - vec3(curve.coefficients[0, 0, :3]))
        return _transform_and_check(scenario, curve, table.where)
    track = read_positions(table, mission.id, mission.z_down)
    check_z_points_up(scenario, track)
    if waypoints := _untimed(scenario, track):
        _warn_of_unused_keys(
            scenario, "positions that have no times", "speed", "id", "face_path", "z_down"
        )
        return plan_route(scenario, waypoints)
    assert track.times is not None
    _warn_of_unused_keys(scenario, "timed positions", "time_scale", "id", "smoothing", "z_down")
    return _plan_track(scenario, track, track.times)


def _plan_track(scenario: Scenario, track: Track, times: Floats) -> Curve:
    """Fit a curve to timed positions, then scale, offset and check it."""
    from rotorloop.guidance.missions.timed_positions import fit_track  # imports scipy

    curve = fit_track(scenario, times, track.points, track.where, track.tolerance)
    # For error messages: the first row of the file from the middle of each piece on.
    middles = np.cumsum(curve.durations) - curve.durations / 2
    rows = np.searchsorted(times, middles).clip(max=len(times) - 1)
    rows[0] = 0
    return _transform_and_check(scenario, curve, lambda piece: track.where(rows[piece]))


def _transform_and_check(scenario: Scenario, curve: Curve, where: Where) -> Curve:
    """Apply `mission.time_scale` and `mission.offset` to `curve`, and check the result."""
    curve = curve.stretched(scenario.mission.time_scale).moved(scenario.mission.offset or ZERO)
    check_timed(scenario, curve, where)
    return curve


def _warn_of_unused_keys(scenario: Scenario, file_format: str, *used: str) -> None:
    given = scenario.mission.model_dump(exclude_defaults=True).keys() & KEYS["file"]
    for name in sorted(given - {"path", "offset", "yaw", *used}):
        warn(f"mission.{name} has no effect on {file_format}")
