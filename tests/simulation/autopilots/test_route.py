"""Waypoints as an autopilot's own mission: the route, its items, and the reference on its legs."""

import contextlib
import itertools
import math
from pathlib import Path

import pytest
from mission_samples import ground_station_plan
from standins.flights import X500, each_kind, waypoints

from rotorloop import InputError
from rotorloop.geometry.vector import Vec3
from rotorloop.simulation.autopilots.kinds import FIRMWARES
from rotorloop.simulation.autopilots.mission.items import mission_items
from rotorloop.simulation.autopilots.mission.legs import Legs
from rotorloop.simulation.autopilots.mission.route import read_route
from rotorloop.simulation.autopilots.program import claim_instance
from rotorloop.simulation.job import prepare

WAYPOINT, LAND, TAKE_OFF, YAW, SPEED, CAMERA = 16, 21, 22, 115, 178, 2000
NONE = [0, 0, 0, None]


def scenario_of(overrides, kind="px4"):
    return prepare({}, X500 | overrides, kind).scenario


def places(overrides):
    return [tuple(point.position) for point in read_route(scenario_of(overrides)).points]


def plan(*items):
    Path("a.plan").write_text(ground_station_plan(*items))
    return {"mission.kind": "file", "mission.path": "a.plan"}


def test_a_route_gets_a_take_off_and_a_landing():
    mission = waypoints((4, 0, 3), (4, 5, 2)) | {"initial.position": [1, 1, 0]}
    assert places(mission) == [(1, 1, 3), (4, 0, 3), (4, 5, 2), (4, 5, 0)]


def test_a_route_with_its_own_take_off_and_touchdown_gets_no_second_one():
    mission = waypoints((0, 0, 0), (0, 0, 3), (4, 0, 2), (6, 0, 0))
    assert places(mission) == [(0, 0, 3), (4, 0, 2), (6, 0, 2), (6, 0, 0)]


def test_a_table_is_a_route_only_if_it_has_no_times():
    Path("a.csv").write_text("x,y,z\n1,0,2\n3,0,2\n")
    Path("b.csv").write_text("t,x,y,z\n0,1,0,2\n2,1.5,0,2\n4,2.5,0,2\n6,3,0,2\n")
    assert places({"mission.kind": "file", "mission.path": "a.csv"})[1:3] == [(1, 0, 2), (3, 0, 2)]
    assert read_route(scenario_of({"mission.kind": "file", "mission.path": "b.csv"})) is None


@pytest.mark.parametrize(
    "more",
    [
        {"commands": [{"at": 5, "action": "land"}]},
        {"controller.geofence.radius": 50},
        {"controller.geofence.ceiling": 50},
        {"mission.autostart": False},
    ],
    ids=str,
)
def test_waypoints_are_not_uploaded_if_something_else_commands(more):
    assert read_route(scenario_of(waypoints((4, 0, 3)) | more)) is None


def test_a_landing_in_the_middle_is_refused():
    with pytest.raises(InputError, match=r"\[2\].*is on the ground, where an autopilot would end"):
        scenario_of(waypoints((4, 0, 3), (4, 0, 0), (0, 0, 3)))


@each_kind
@pytest.mark.usefixtures("socket_folder")
@pytest.mark.filterwarnings("ignore::rotorloop.InputWarning")
def test_the_items_of_a_plan_are_uploaded_in_each_autopilots_own_way(kind):
    mission = plan(
        (TAKE_OFF, NONE, 0, 0, 10),
        (WAYPOINT, NONE, 100, 0, 10),
        (CAMERA, [0, 1, 0, 0]),
        (SPEED, [1, 3, -1, 0]),
        (WAYPOINT, [4, 0, 0, 300], 100, 200, 15),
        (LAND, NONE, 100, 200, 0),
    )
    scenario = scenario_of(mission, kind)
    with contextlib.ExitStack() as resources:
        firmware, _ = claim_instance(FIRMWARES[kind], scenario, resources)
        items = [item.fields for item in mission_items(read_route(scenario), firmware)]
    # A second waypoint at one place, with no wait, asks for nothing.
    items[1:] = [
        item
        for before, item in itertools.pairwise(items)
        if not (item[1] == WAYPOINT and item[6:] in (before[6:], (45e7, 7e7, 10)))
    ]
    commands = {
        "px4": [TAKE_OFF, SPEED, WAYPOINT, SPEED, WAYPOINT, LAND],
        "ardupilot": [WAYPOINT, TAKE_OFF, SPEED, WAYPOINT, SPEED, YAW, WAYPOINT, LAND],
    }
    assert [item[1] for item in items] == commands[kind]
    assert [item[3] for item in items if item[1] == SPEED] == [5, 3]
    frame, _, wait, _, _, heading, latitude, longitude, height = items[-2]
    assert (frame, wait, height) == (3, 4, pytest.approx(15, abs=0.01))
    assert (heading if kind == "px4" else items[-3][2]) == pytest.approx(300)
    # PX4 gets the plan's own place. ArduPilot's Earth is a sphere, with 111,319 m in a degree.
    north, east = (111_132, 78_847) if kind == "px4" else (111_319, 111_319 * math.sqrt(0.5))
    expected = 1e7 * (45 + 200 / north), 1e7 * (7 + 100 / east)
    assert (latitude, longitude) == pytest.approx(expected, abs=3)
    if kind == "px4":
        assert math.isnan(items[2][5])  # which leaves the heading to it


CORNERS = [Vec3(0, 0, 0), Vec3(0, 0, 2), Vec3(10, 0, 2), Vec3(10, 10, 2), Vec3(0, 0.5, 2)]


@pytest.mark.parametrize(
    ("position", "leg", "nearest"),
    [
        ((0.3, 0, 1), 0, (0, 0, 1)),
        ((4, -1, 3), 1, (4, 0, 2)),
        ((13, -4, 2), 1, (10, 0, 2)),
        ((9.5, 2, 2), 1, (10, 2, 2)),  # it rounds the corner before it says so
        ((7, 1, 2), 2, (7, 0, 2)),
        ((4, 4, 2), 1, (4, 0, 2)),  # the last leg is nearer, but is not due
    ],
)
def test_the_reference_is_the_nearest_point_on_the_legs_that_are_due(position, leg, nearest):
    legs = Legs(CORNERS)
    legs.follow(Vec3(*position), leg)
    assert legs.reference(Vec3(*position)) == pytest.approx(nearest)


def test_a_leg_of_no_length_is_its_corner():
    assert Legs([Vec3(1, 2, 3)] * 2).reference(Vec3(5, 5, 5)) == (1, 2, 3)


def test_a_landing_in_the_wrong_place_is_measured_from_the_right_one():
    legs = Legs([Vec3(0, 0, 0), Vec3(0, 0, 8), Vec3(40, 0, 8), Vec3(40, 0, 0)])
    legs.follow(Vec3(29, 0, 1), 2)
    assert legs.reference(Vec3(29, 0, 1)) == (40, 0, 1)
