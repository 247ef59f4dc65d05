"""Each format of mission file is recognised and flown, or refused with advice that works."""

import json
import math
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation

import rotorloop
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import load_scenario

pytestmark = pytest.mark.filterwarnings("error")

POLYNOMIAL = ",".join(["duration", *(f"{a}^{n}" for a in ("x", "y", "z", "yaw") for n in range(8))])
# At 45 degrees on WGS 84, a degree of latitude is 111,132 m and one of longitude 78,847 m.
NORTH, EAST = 45 + 20 / 111_132, 7 + 30 / 78_847


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def piece(duration, x=(), z=(), yaw=()):
    return [duration, *(c for axis in (x, (), z, yaw) for c in (*axis, *[0] * 8)[:8])]


def wpl(*items):
    rows = ([n, 0, *item, 1] for n, item in enumerate(items))
    return csv("QGC WPL 110", rows).replace(",", "\t")


def item(command, north=0, east=0, up=0, frame=3, params=(0, 0)):
    return [frame, command, *params, 0, 0, north, east, up]


def dot_plan(*items):
    def entry(i):
        return i if isinstance(i, dict) else {"frame": i[0], "command": i[1], "params": i[2:]}

    mission = {"plannedHomePosition": [45, 7, 300], "hoverSpeed": 4, "items": [*map(entry, items)]}
    return json.dumps({"fileType": "Plan", "mission": mission})


def circle(t):
    return np.c_[2 * np.cos(t), 2 * np.sin(t), np.full(len(t), 3)]


HOME = item(16, 45, 7, 300, frame=0)
SWARM = "id,x,y,z,t\n1,0,0,1,0\n1,0,1,1,2\n2,1,0,1,0\n2,1,1,2,3\n2,2,1,2,5\n"
T = np.arange(500) / 50


@pytest.fixture
def scenario(tmp_path):
    def make(text, start=(0, 0, 0), **keys):
        path = tmp_path / "mission"  # no suffix: the format is detected from the content
        path.write_text(text)
        return {"initial": {"position": start}, "mission": {"kind": "file", "path": path, **keys}}

    return make


@pytest.fixture
def plan(scenario):
    """Plans a file's text, and returns x, y, z and yaw as a function of time."""

    def make(*args, **keys):
        segments = plan_mission(load_scenario(scenario(*args, **keys)))
        terms = [
            [(*s.position.coefficients[i], s.angles.coefficients[i].z) for s in segments]
            for i in reversed(range(10))
        ]
        return PPoly(terms, np.cumsum([0, *(s.duration for s in segments)]))

    return make


def sample(path, order=0):
    return path(np.arange(0, path.x[-1], 0.005), order)[:, :3]


def nearest(path, point):
    return np.linalg.norm(sample(path) - point, axis=1).min()


@pytest.mark.parametrize("header", [POLYNOMIAL, ""])
def test_polynomials_with_heights_are_flown_as_written(plan, header):
    rows = [piece(1, (5, 0, 0.5), [2], (0, 0.1)), piece(2, (5.5, 1), [2], (0.1, 0.1))]
    np.testing.assert_allclose(plan(csv(header, rows))(2), [6.5, 0, 2, 0.2])
    np.testing.assert_allclose(plan(csv(header, rows), time_scale=4)(2), [5.125, 0, 2, 0.05])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"start": (3, 4, 0)}, [3, 4, 1]),
        ({"start": (3, 4, 5)}, [3, 4, 5]),
        ({"start": (3, 4, 0), "offset": (0, 1, 2)}, [0, 1, 2]),
    ],
)
def test_polynomials_without_heights_are_relative(plan, keys, expected):
    np.testing.assert_allclose(plan(csv(POLYNOMIAL, [piece(1, (0, 1))]), **keys)(0)[:3], expected)


def test_polynomials_need_no_scipy(scenario):
    path = scenario(csv(POLYNOMIAL, [piece(1, (0, 1))]))["mission"]["path"]
    script = f"""
import sys
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.load import load_scenario
plan_mission(load_scenario({{"mission": {{"kind": "file", "path": {str(path)!r}}}}}))
sys.exit("scipy.interpolate" in sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_few_timed_points_are_met_on_time_from_rest_to_rest(plan):
    path = plan(SWARM, id=2)
    np.testing.assert_allclose(path([0, 3, 5])[:, :3], [[1, 0, 1], [1, 1, 2], [2, 1, 2]], atol=1e-9)
    for order in range(1, 5):
        np.testing.assert_allclose(path([0, 5], order), 0, atol=1e-8)


def test_timed_points_wait_without_overshoot_or_going_under_the_ground(plan):
    path = plan("t,x,y,z\n0,0,0,0\n2,0,0,1\n4,2,0,1\n9,2,0,1\n11,4,0,1\n70,4,1,0.1\n")
    assert np.abs(path(np.linspace(4, 9), 1)).max() < 1e-9
    assert sample(path)[:, 0].max() < 4.01
    assert sample(path)[:, 2].min() > -1e-9


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_a_clean_track_is_followed_whatever_its_stamps(plan, unit, scale):
    path = plan(csv(f"time [{unit}],x,y,z", np.c_[(T + 1.7e9) * scale, circle(T)]))
    np.testing.assert_allclose(path(T)[:, :3], circle(T), atol=1e-4)
    np.testing.assert_allclose(path(T[20:-20], 2)[:, :2], -circle(T[20:-20])[:, :2], atol=0.01)


def test_smoothing_recovers_a_path_from_noise(plan):
    noisy = circle(T) + np.random.default_rng(1).normal(0, 0.03, (len(T), 3))
    with pytest.warns(InputWarning, match="smoothing the positions"):
        path = plan(csv("t,x,y,z", np.c_[T, noisy]))
    assert np.std(path(T)[:, :3] - circle(T)) < 0.015
    assert np.linalg.norm(sample(path, 2), axis=1).max() < 3
    chosen = plan(csv("t,x,y,z", np.c_[T, noisy]), smoothing=0.08)
    assert 0.05 < np.linalg.norm(chosen(T)[:, :3] - noisy) / math.sqrt(len(T)) <= 0.08


def test_headings_come_from_a_yaw_or_a_quaternion_and_do_not_wrap(plan):
    yaw = 2 + 0.8 * T
    tilted = Rotation.from_euler("ZY", np.c_[yaw, 0.05 * T]).as_quat()
    for names, values in (("yaw[deg]", np.degrees(yaw) % 360), ("qx,qy,qz,qw", tilted)):
        path = plan(csv(f"t,x,y,z,{names}", np.c_[T, circle(T), values]), yaw=0.5)
        np.testing.assert_allclose(path(T)[:, 3], yaw + 0.5, atol=1e-4)


@pytest.mark.parametrize(
    "text", ["1,0,2\n1,3,2\n", "Id;Z (cm);Y (m);X (m)\n1;200;0;1\n2;200;3;1,0"]
)
def test_rows_without_times_are_waypoints_from_the_start(plan, text):
    path = plan(text, start=(0, 0, 2))
    np.testing.assert_allclose(path([0, path.x[-1]])[:, :3], [[0, 0, 2], [1, 3, 2]], atol=1e-9)
    assert nearest(path, [1, 0, 2]) < 0.01


@pytest.mark.parametrize(("frame", "up"), [(0, 310), (5, 310), (3, 10), (6, 10), (10, 10)])
def test_both_ground_station_forms_are_flown_around_the_start(plan, frame, up):
    items = [item(22, 0, 0, up, frame), item(16, NORTH, EAST, up, frame), item(20)]
    for text in (wpl(HOME, *items), dot_plan(*items)):
        path = plan(text, start=(100, 0, 0))
        assert nearest(path, [130, 20, 10]) < 0.01
        np.testing.assert_allclose(path([0, path.x[-1]])[:, :3], [[100, 0, 10]] * 2, atol=1e-9)


def test_speed_changes_waits_and_landings_are_kept(plan):
    slow, wait = item(178, params=(1, 2)), item(16, 45, EAST, 5, params=(7, 0))
    path = plan(dot_plan(item(22, up=5), wait, slow, item(21, NORTH, EAST)), start=(0, 0, 1))
    positions, speeds = sample(path), np.linalg.norm(sample(path, 1), axis=1)
    assert speeds.max() == pytest.approx(4, rel=0.01)
    assert speeds[(positions[:, 1] > 1) & (positions[:, 1] < 19)].max() == pytest.approx(
        2, rel=0.01
    )
    assert 0.005 * np.sum(speeds < 1e-12) == pytest.approx(7, abs=0.05)
    np.testing.assert_allclose(positions[-1], [30, 20, 1], atol=0.01)


def test_surveys_are_flown_and_skipped_items_are_named(plan):
    inner = json.loads(dot_plan(item(16, NORTH, 7, 9), item(206, frame=2)))["mission"]["items"]
    survey = {"complexItemType": "survey", "TransectStyleComplexItem": {"Items": inner}}
    text = dot_plan(survey, {"complexItemType": "StructureScan"}, item(20), item(16, 45, EAST, 9))
    with pytest.warns(InputWarning, match=r"item 2 \(StructureScan.*206\) at item 1.2.*at item 4"):
        assert nearest(plan(text), [0, 20, 9]) < 0.01


def test_sea_level_altitudes_without_a_home_are_flown_with_a_warning(plan):
    with pytest.warns(InputWarning, match="line 2: frame 5 .* no home"):
        path = plan(wpl(item(22, 45, 7, 8, frame=5), item(16, NORTH, 7, 8, frame=5)))
    assert nearest(path, [0, 20, 8]) < 0.01


def test_a_path_that_outruns_a_free_fall_is_flown_with_a_warning(scenario):
    with pytest.warns(InputWarning, match="line 2: .* faster than gravity"):
        plan_mission(load_scenario(scenario(csv(POLYNOMIAL, [piece(0.5, z=(4, 0, -6))]))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWARM, "line 4: a second vehicle"),
        ("0,0,1\n1,0,-2\n", "line 2: z = -2 m is under the ground"),
        ("0,0,0\n1,0,0\n1,1,0\n", "line 3: .* along the ground"),
        ("t,x,y,z\n0,0,0,1\n4,1,0,-2\n", "line 3: the path goes under the ground"),
        ("t,x,y,z\n0,0,0,0\n4,1,0,0\n", "line 2: the path never leaves the ground"),
        ("t,x,y,z\n0,0,0,1\n1,9,0,1\n", "line [23]: the path needs .* N of thrust"),
        (wpl(HOME, item(16, NORTH, 7, 5, frame=0)), "line 3: 5 m above sea level .* under"),
    ],
)
def test_following_the_advice_of_a_refusal_leads_to_a_flight(scenario, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        plan_mission(load_scenario(scenario(text)))
    advice = tomllib.loads(re.search(r"mission\.(\w+ = .*)$", str(refusal.value))[1])
    summary = rotorloop.simulate(scenario(text, **advice)).summary
    assert summary["outcome"] == "completed"
    assert summary["position_max"] < 0.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("0,0,1,0\n1,0,1,2\n", "line 1: has 4 values and no header"),
        ("t,x,y\n0,0,1\n", "column named z"),
        ("t,x,y,z\n,0,0,1\n,1,0,1\n", "column named t"),
        ("x[mm],y,z\n0,0,1\n", "only some of"),
        ("t,x,y,z\n0,0,0,1\n2,1,0,1\n1,2,0,1\n", "line 4: time goes back by 1 s"),
        ("t,x,y,z\n0,0,0,1\n0,1,0,1\n", "line 3: time stands still"),
        ("t,x,y,z\n0,0,0,1\n1,NaN,0,1\n", 'line 3: x = "NaN"'),
        ("t,x,y,z\n5e13,0,0,1\n5.0001e13,1,0,1\n", "does not look like seconds"),
        ("t,x,y,z,yaw\n0,0,0,1,0\n5,1,0,1,90\n", "line 3: yaw = 90 may be in degrees"),
        (csv(POLYNOMIAL, [piece(1, (0, 1)), piece(1, (2, 1))]), "line 3: starts 1 m from"),
        (csv(POLYNOMIAL, [piece(0)]), "line 2: duration = 0"),
        ("QGC WPL 110\n0\t1\t0\t16\n", "line 2: must be 12 numbers"),
        (wpl(HOME), "nothing to fly"),
        (wpl(HOME, item(16, 1, 2, 3, frame=1)), "line 3: frame 1"),
        (wpl(HOME, item(16, 7, 45, 3)), "line 3: 7, 45 is not within 100 km"),
        (wpl(HOME, item(16, math.nan, 7, 3)), "line 3: nan, 7"),
        ('{"mission": ', "not valid JSON"),
        (dot_plan(item(22, up=5), {"command": 16}), "item 2 is missing, or not as"),
    ],
)
def test_what_cannot_be_flown_is_named(plan, text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SWARM, {"id": 1, "speed": 2}, "mission.speed has no effect on timed positions"),
        (SWARM, {"id": 1, "start": (9, 0, 1)}, r"initial.position = \[0.0, 0.0, 1.0\]"),
        ("x,y,z,when\n0,0,1,0\n", {}, "flown as waypoints, without when"),
        (csv(POLYNOMIAL, [piece(1, (0, 12))]), {}, "over controller.limits.speed"),
    ],
)
def test_doubtful_input_gets_a_warning(plan, text, keys, message):
    with pytest.warns(InputWarning, match=message):
        plan(text, **keys)
