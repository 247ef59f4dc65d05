"""Reads the two files that ground stations save: QGroundControl's .plan and `QGC WPL 110`."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from rotorloop.geometry.geodetic import Geodetic
from rotorloop.guidance.missions.files.commands import WAYPOINT
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.cells import split_cells

_WPL = re.compile(r"^[\s\"]{0,9}QGC[ \t,;]+WPL[ \t,;]+(\d+).*", re.IGNORECASE | re.MULTILINE)
_WPL_FIELDS = 12
MIN_SPEED = 1e-6  # m/s; a lower speed counts as this, and is refused as too slow
_ARDUPILOT = 3  # MAV_AUTOPILOT


class MissionItem(NamedTuple):
    """A MAVLink mission item. What the file leaves unset is NaN."""

    name: str  # such as "line 3"
    command: int
    frame: int
    params: tuple[float, ...]  # four of them
    position: Geodetic
    number: float  # what a jump calls it
    continues: bool  # false if the mission should pause after it


class QgcPlan(NamedTuple):
    """The contents of a ground station's mission file."""

    label: str  # names the file
    items: list[MissionItem]
    home: Geodetic | None
    speed: float  # m/s; infinite if the file gives none
    skipped: list[str]  # the parts of the file that cannot be flown, for a warning
    for_ardupilot: bool = False


def read_qgc(text: str, label: str) -> QgcPlan | None:
    """Return the mission in `text`, or None if the text is in neither format."""
    if text.lstrip().startswith("{") or '"fileType"' in text:
        return _read_plan(text, label)
    match = _WPL.search(text)
    if not match:
        return None
    if match[1] not in ("110", "120"):
        raise InputError(f"{label}: is QGC WPL {match[1]}; save it again as QGC WPL 110")
    # Blank lines replace the header, so that messages give the file's own line numbers.
    blank_lines = "\n" * text.count("\n", 0, match.end())
    return _read_wpl(blank_lines + text[match.end() :], label)


def _read_wpl(text: str, label: str) -> QgcPlan:
    items: list[MissionItem] = []
    home = None
    for line, cells in split_cells(text).rows:
        try:
            index, _, frame, command, *rest, continues = (
                float(c.replace(",", ".")) for c in cells if c
            )
            item = _make_item(f"line {line}", command, frame, rest, index, continues != 0)
        except (ValueError, OverflowError):
            raise InputError(
                f"{label}, line {line}: must be {_WPL_FIELDS} numbers (index, current, frame, "
                "command, four parameters, latitude, longitude, altitude, autocontinue); "
                "correct it or delete the row"
            ) from None
        if not items and home is None and (index, frame, command) == (0, 0, WAYPOINT):
            home = item.position
        else:
            items.append(item)
    return QgcPlan(label, items, home, math.inf, [])


def _read_plan(text: str, label: str) -> QgcPlan:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label}: is not valid JSON: {error}; save the plan again") from None
    items: list[MissionItem] = []
    skipped = []
    name = "mission"  # the part that is being read, for the error message
    try:
        mission = document["mission"]
        for name, entry in _entries(mission["items"]):
            if isinstance(entry, dict) and "complexItemType" in entry:
                skipped.append(f"{name} ({entry['complexItemType']} with no waypoints saved)")
            else:
                values = [*entry["params"], *entry.get("coordinate", [])]
                number = _number(entry.get("doJumpId", len(items) + 1))
                continues = bool(entry.get("autoContinue", True))
                items.append(
                    _make_item(name, entry["command"], entry["frame"], values, number, continues)
                )
        name = "plannedHomePosition"
        home = None
        if position := mission.get(name):
            latitude, longitude, altitude = map(_number, position)
            home = latitude, longitude, altitude
        name = "hoverSpeed"
        speed = _number(mission.get(name))
        for name in ("geoFence", "rallyPoints"):
            section = document.get(name) or {}
            if any(section.get(key) for key in ("circles", "polygons", "polygon", "points")):
                skipped.append(name)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{label}: {name} is missing, or not as a QGroundControl plan has it; "
            "save the mission from QGroundControl as a .plan file"
        ) from None
    speed = max(speed, MIN_SPEED) if speed > 0 else math.inf
    return QgcPlan(label, items, home, speed, skipped, mission.get("firmwareType") == _ARDUPILOT)


def _entries(entries: list[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each item with its name. Surveys and corridor scans are expanded into their items."""
    for number, entry in enumerate(entries, 1):
        if inner := entry.get("TransectStyleComplexItem", {}).get("Items"):
            yield from ((f"item {number}.{n}", item) for n, item in enumerate(inner, 1))
        else:
            yield f"item {number}", entry


def _make_item(
    name: str, command: float, frame: float, values: list[Any], number: float, continues: bool
) -> MissionItem:
    a, b, c, d, latitude, longitude, altitude = map(_number, values)
    return MissionItem(
        name,
        int(command),
        int(frame),
        (a, b, c, d),
        (latitude, longitude, altitude),
        number,
        continues,
    )


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)
