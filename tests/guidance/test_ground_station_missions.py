"""Each item of a ground station's mission is flown, or named in a warning."""

import json
import math
import warnings

import numpy as np
import pytest
from mission_samples import Sampled, ground_station_plan, norm
from support import PROJECT

import rotorloop
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import load_scenario

pytestmark = pytest.mark.filterwarnings("error")

CASES = PROJECT / "tests" / "cases"
NONE = (0, 0, 0, None)
TAKE_OFF, HOME = (22, NONE, 0, 0, 10), (20, NONE)
A, B = (16, NONE, 30, 0, 10), (16, NONE, 30, 30, 10)
NORTH, EAST, SOUTH, WEST = (0, 1), (1, 0), (0, -1), (-1, 0)


def planned(path, **overrides):
    scenario = load_scenario({"mission": {"kind": "file", "path": path}}, overrides)
    return Sampled(plan_mission(scenario))


def case(name, **overrides):
    return planned(CASES / f"{name}.plan", **overrides)


@pytest.fixture
def plan(tmp_path):
    def make(*items, keys=None, **overrides):
        (tmp_path / "a.plan").write_text(ground_station_plan(*items, **(keys or {})))
        return planned(tmp_path / "a.plan", **overrides)

    return make


def facing(path, point, distance=0.1):
    """The direction of the nose where the path first comes to `point`."""
    near = norm(path()[:, :3] - point) < distance
    assert near.any()
    yaw = path()[near.argmax(), 3]
    return pytest.approx((math.cos(yaw), math.sin(yaw)), abs=0.02)


def visits(path, point):
    return np.count_nonzero(np.diff((norm(path()[:, :3] - point) < 1).astype(int), prepend=0) > 0)


def test_a_return_after_a_landing_climbs_first():
    positions = case("land-then-rtl")()[:, :3]
    assert norm(positions - [0, 30, 0]).min() < 0.01
    assert np.abs(positions[positions[:, 2] < 9.99, 1] - 30).max() < 0.01
    np.testing.assert_allclose(positions[-1], [0, 0, 10], atol=1e-6)


def test_a_lone_waypoint_on_the_ground_is_flown_to_and_landed_on(plan):
    path = plan((16, NONE, 9, 0, 0))
    np.testing.assert_allclose(path()[[0, -1], :3], [[0, 0, 1], [9, 0, 1]], atol=0.01)


def test_a_speed_over_the_limit_names_the_limit():
    with pytest.warns(InputWarning, match="item 2: 25 m/s .*limits.speed = 10; flying at 10 m/s"):
        assert norm(case("speed25")(1)).max() == pytest.approx(10, rel=0.01)


def test_a_speed_is_horizontal():
    velocity = case("speed-climb")(1)
    np.testing.assert_allclose(velocity[len(velocity) // 2, :3], [0, 2, 2], atol=0.01)


@pytest.mark.parametrize(
    ("speed", "overrides", "message"),
    [
        ((1, 8), {}, "item 2: 8 m/s .*limits.climb_speed = 3; flying at 3 m/s"),
        ((1, 2), {"mission.speed": 1}, "item 2: 2 m/s .*mission.speed; flying at 1 m/s"),
        ((2, 5), {}, "item 2: 5 m/s .*limits.climb_speed"),
        ((3, 5), {}, "item 2: 5 m/s .*limits.descent_speed"),
        ((1, -1), {"controller.limits.speed": 4}, "hoverSpeed: 5 m/s .*limits.speed = 4"),
    ],
)
def test_each_limit_that_holds_a_speed_down_is_named(plan, speed, overrides, message):
    with pytest.warns(InputWarning, match=message):
        plan(TAKE_OFF, (178, (*speed, -1, 0)), (16, NONE, 20, 0, 30), **overrides)


def test_speeds_of_climb_and_descent_can_be_changed(plan):
    changes = (178, (2, 1, -1, 0)), (178, (3, 0.5, -1, 0))
    climb = plan(TAKE_OFF, *changes, (16, NONE, 5, 0, 20), A)(1)[:, 2]
    assert (climb.min(), climb.max()) == pytest.approx((-0.5, 1), rel=0.02)


def test_a_heading_of_zero_is_north_where_the_file_can_say_none():
    assert facing(case("heading-north"), [0, 100, 10]) == NORTH


def test_a_heading_of_zero_is_none_where_the_file_cannot_say_none(plan, tmp_path):
    zeros = (0, 0, 0, 0)
    assert not plan((22, zeros, 0, 0, 5), (16, zeros, 9, 9, 5), (21, (0, 0, 0, 1)))()[:, 3].any()
    assert not plan(TAKE_OFF, (16, zeros, 9, 9, 5), keys={"firmwareType": 3})()[:, 3].any()
    (tmp_path / "a").write_text("QGC WPL 110\n1 0 3 22 0 0 0 0 45 7 5 1\n2 0 3 16 0 0 0 0 45 7 9 1")
    assert not planned(tmp_path / "a")()[:, 3].any()


def test_take_off_and_landing_have_their_headings():
    path = case("heading-takeoff-land")
    assert facing(path, [0, 0, 10]) == SOUTH
    assert facing(path, [0, 99, 10]) == SOUTH
    assert math.cos(path()[-1, 3]) == pytest.approx(-1)


def test_the_vehicle_faces_along_the_path_where_no_heading_is_given(plan):
    path = plan(
        TAKE_OFF, A, B, (16, (0, 0, 0, 180), 0, 30, 10), HOME, **{"mission.face_path": True}
    )
    for point, direction in (((15, 0), EAST), ((30, 15), NORTH), ((9, 30), SOUTH)):
        assert facing(path, [*point, 10], 0.5) == direction
    mission = {"kind": "waypoints", "points": [[0, 9, 2], [-20, 9, 2]], "face_path": True}
    path = Sampled(plan_mission(load_scenario({"mission": mission})))
    assert facing(path, [0, 0, 2]) == NORTH
    assert facing(path, [-15, 9, 2], 0.5) == WEST


def test_a_short_leg_is_slowed_until_its_turn_fits(plan):
    items = TAKE_OFF, A, (16, (0, 0, 0, 270), 33, 0, 10), (16, NONE, 60, 0, 10)
    path = plan(*items, **{"controller.limits.yaw_rate": 0.5})
    assert facing(path, [33, 0, 10]) == WEST
    assert np.abs(path(1)[:, 3]).max() <= 0.5


@pytest.mark.parametrize(
    ("params", "turn"),
    [((0, 20, 0, 0), 90), ((0, 20, 1, 0), -270), ((400, 20, 1, 1), -400), ((90, 20, -1, 1), 90)],
)
def test_condition_yaw_turns_on_the_spot(plan, params, turn):
    path = plan(TAKE_OFF, (115, params), A, **{"mission.face_path": True})
    rates = np.degrees(np.abs(path(1)[:, 3]))
    assert math.degrees(path()[-1, 3] - path()[0, 3]) == pytest.approx(turn)
    assert rates.max() == pytest.approx(20)
    assert norm(path(1)[rates > 1e-6, :3]).max() < 1e-9


@pytest.mark.parametrize(("radius", "turns"), [(10, -2), (-10, 2)])
def test_a_loiter_flies_its_turns_clockwise_if_its_radius_is_positive(plan, radius, turns):
    offsets = plan(TAKE_OFF, (18, (2, 0, radius, 0), 30, 0, 10))()[:, :2] - [30, 0]
    circle = offsets[(norm(offsets) < 10.01).argmax() :]
    np.testing.assert_allclose(norm(circle), 10, atol=0.1)
    bearings = np.unwrap(np.arctan2(circle[:, 1], circle[:, 0]))
    assert (bearings[-1] - bearings[0]) / math.tau == pytest.approx(turns, abs=0.03)


def test_a_timed_loiter_with_a_radius_circles_for_that_time():
    on_circle = np.abs(norm(case("loiter-radius")()[:, :2] - [0, 30]) - 20) < 0.1
    assert 5 < 0.02 * on_circle.sum() < 8


def test_a_loiter_to_an_altitude_climbs_on_its_circle(plan):
    positions = plan(TAKE_OFF, (31, (0, 10, 0, 0), 30, 0, 40))()
    np.testing.assert_allclose(norm(positions[positions[:, 2] > 11, :2] - [30, 0]), 10, atol=0.1)
    assert positions[-1, 2] == pytest.approx(40)


def test_a_delay_before_the_take_off_waits_on_the_ground_without_turning():
    path = case("delay-first", **{"initial.attitude": [0.6, 0, 0, 0.8]})
    waiting = path(0, np.linspace(0, 5))
    np.testing.assert_allclose(waiting - [0, 0, 0, 2 * math.atan2(0.8, 0.6)], 0, atol=1e-9)
    assert path(0, 7)[0, 2] > 0.5
    assert np.abs(path()[path()[:, 2] < 9.99, :2]).max() < 1e-9


def test_a_jump_repeats_its_items():
    path = case("jump")
    assert visits(path, [0, 50, 10]) == visits(path, [50, 50, 10]) == 4


def test_a_jump_goes_by_the_items_own_numbers(tmp_path):
    document = json.loads(ground_station_plan(TAKE_OFF, A, B, (177, (20, 2, 0, 0))))
    for number, item in enumerate(document["mission"]["items"], 1):
        item["doJumpId"] = 10 * number
    (tmp_path / "a.plan").write_text(json.dumps(document))
    assert visits(planned(tmp_path / "a.plan"), [30, 0, 10]) == 3


@pytest.mark.parametrize(
    ("items", "message", "laps"),
    [
        ([(177, (2, -1, 0, 0)), HOME], "endless jump at item 4; what follows .* item 5", 2),
        ([(177, (4, -1, 0, 0))], "endless jump at item 4", 1),
        ([(177, (2, 2, 0, 0)), (177, (2, 1, 0, 0))], "jump inside another.* item 4", 4),
        ([(177, (9, 2, 0, 0))], "no valid target .* item 4", 1),
        ([(177, (6, 1, 0, 0)), A, HOME], "what a jump passes at item 5", 1),
        ([(17, (0, 0, 5, None), 0, 30, 10), A], "rest of the endless loiter at item 4; .*5", 1),
        ([(18, (2, 0, 0, 0), 0, 30, 10)], "turns with no radius at item 4", 1),
        ([(93, (-1, 12, 0, 0))], "time of day", 1),
        ([(178, (1, 2, 50, 0))], "throttle at item 4", 1),
        ([(16, (0, 0, 3, None), 0, 30, 10)], "pass radius at item 4", 1),
    ],
)
def test_what_is_not_flown_is_named(plan, items, message, laps):
    with pytest.warns(InputWarning, match=message):
        assert visits(plan(TAKE_OFF, A, B, *items), [30, 0, 10]) == laps


@pytest.mark.parametrize(
    "item", [(177, (4, 1e12, 0, 0)), (177, (2, 1e12, 0, 0)), (18, (1e9, 0, 5, 0), 0, 0, 10)]
)
def test_too_many_repeats_are_refused(plan, item):
    with pytest.raises(InputError, match=r"item 4: .*10,000 waypoints"):
        plan(TAKE_OFF, A, B, item)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(CASES.glob("*.plan")), ids=lambda path: path.stem)
def test_each_plan_is_flown_to_its_end(path):
    with warnings.catch_warnings(action="ignore"):
        flight = rotorloop.simulate({"mission": {"kind": "file", "path": path, "face_path": True}})
    assert flight.summary["outcome"] == "completed"
    assert flight.summary["position_max"] < 0.2
    touchdowns = [event for event in flight.events if "touched down" in event["text"]]
    assert len(touchdowns) == 1 + (path.stem == "land-then-rtl")
