"""Waypoints become a smooth path through the points, within the vehicle's limits."""

import math

import numpy as np
import pytest
from scipy.interpolate import PPoly
from scipy.optimize import minimize_scalar

import rotorloop
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import load_scenario

START = [0, 0, 2]
RANDOM = np.random.default_rng(5)
ANGLES = np.linspace(0, 2 * math.pi, 100)
ROUTES = {
    "one point": [[3, 1, 4]],
    "square": [[4, 0, 2], [4, 4, 2], [0, 4, 2], START],
    "there and back": [[5, 0, 2], START, [5, 0, 2]],
    "uneven legs": [[50, 0, 2], [50, 0.5, 2], [0, 0.5, 2], [0, 0.51, 2], [0, 0, 30], [1, 0, 1]],
    "repeats": [START, [1, 0, 2], [1, 0, 2], [1, 1e-7, 2], [1, 1, 2], [1, 1, 2]],
    "low": [[1, 0, 0.05], [20, 0, 0.05], [21, 0, 9], [22, 0, 0], [23, 0, 3]],
    "dense circle": np.c_[2 * np.sin(ANGLES), 2 - 2 * np.cos(ANGLES), np.full(100, 2)],
    "random": RANDOM.uniform(0, 8, (15, 3)),
    "random scales": np.abs(
        np.cumsum(RANDOM.normal(size=(25, 3)) * 10 ** RANDOM.uniform(-2, 1, (25, 1)), 0) + START
    ),
}


def plan(points, **overrides):
    mission = {"kind": "waypoints", "points": points}
    scenario = load_scenario({"initial": {"position": START}, "mission": mission}, overrides)
    segments = plan_mission(scenario)
    terms = [[s.position.coefficients[i] for s in segments] for i in reversed(range(10))]
    path = PPoly(terms, np.cumsum([0, *(s.duration for s in segments)]))
    return scenario, path, np.linspace(0, path.x[-1], int(100 * path.x[-1]))


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1)


@pytest.mark.parametrize("route", ROUTES)
def test_the_path_meets_each_point_and_keeps_near_the_legs(route):
    _, path, t = plan(ROUTES[route])
    points, positions = np.array([START, *ROUTES[route]], dtype=float), path(t)
    for point in points:
        near = t[norm(positions - point).argmin()]
        bounds = (max(near - 0.01, 0), min(near + 0.01, t[-1]))
        distance = minimize_scalar(lambda t, p=point: norm(path(t) - p), bounds=bounds).fun
        assert distance < 1e-3
    legs, offsets = np.diff(points, axis=0), positions[:, None] - points[:-1]
    along = ((offsets * legs).sum(-1) / (norm(legs) ** 2 + 1e-30)).clip(0, 1)
    assert norm(offsets - along[..., None] * legs).min(axis=1).max() < 0.5
    # Only a touchdown goes under the ground, by under 1 cm, so that the vehicle really touches.
    under = positions[positions[:, 2] < -1e-9]
    assert all(norm(points[points[:, 2] == 0] - position).min() < 0.01 for position in under)


@pytest.mark.parametrize("route", ROUTES)
def test_the_path_is_smooth_to_snap_from_rest_to_rest(route):
    _, path, _ = plan(ROUTES[route])
    np.testing.assert_allclose(path(path.x[[0, -1]]), [START, ROUTES[route][-1]], atol=1e-9)
    for order in range(5):
        jumps = path(path.x[1:-1] - 1e-10, order) - path(path.x[1:-1] + 1e-10, order)
        assert np.abs(jumps).max() < 1e-4
        assert order == 0 or np.abs(path(path.x[[0, -1]], order)).max() < 1e-4


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "overrides",
    [
        {"vehicle.preset": "crazyflie"},
        {"vehicle.preset": "hummingbird", "mission.speed": 1.5},
        {"controller.limits.tilt": 0.15},
        {"vehicle.mass": 9.0},
    ],
    ids=["crazyflie", "slow", "upright", "laden"],
)
def test_the_path_keeps_within_the_limits(route, overrides):
    scenario, path, t = plan(ROUTES[route], **overrides)
    limits, force = scenario.controller.limits, path(t, 2) + [0, 0, 9.81]
    assert norm(path(t, 1)).max() <= (scenario.mission.speed or limits.speed)
    assert path(t, 1)[:, 2].min() >= -3
    assert norm(path(t, 2)).max() <= limits.acceleration
    assert norm(path(t, 3)).max() <= 3 * limits.acceleration
    assert np.arccos(force[:, 2] / norm(force)).max() <= limits.tilt
    assert scenario.vehicle.mass * norm(force).max() <= scenario.vehicle.max_thrust()


def test_long_legs_cruise_at_the_allowed_speed_in_few_segments():
    _, path, _ = plan([[1000, 0, 2], [1000, 1000, 2]], **{"mission.speed": 8})
    assert 2000 / 8 < path.x[-1] < 1.05 * 2000 / 8
    assert len(path.x) < 200


def test_close_points_on_a_curve_do_not_slow_it_down():
    _, path, t = plan(ROUTES["dense circle"])
    assert norm(path(t[-1] / 2, 1)) > 2  # m/s, on a radius of 2 m


def test_from_the_ground_the_path_starts_above_the_vehicle():
    _, path, _ = plan([[1, 1, 0], [5, 1, 3]], **{"initial.position": [1, 1, 0]})
    np.testing.assert_allclose(path(0), [1, 1, 3])


def test_a_fast_low_leg_keeps_the_rotors_off_the_ground():
    mission = {"kind": "waypoints", "points": [[0, 0, 0.1], [30, 0, 0.1]]}
    assert rotorloop.simulate({"mission": mission}).summary["outcome"] == "completed"


def test_one_point_at_the_start_is_a_hover():
    _, path, t = plan([START])
    assert norm(path(t) - START).max() == 0


def test_a_speed_beyond_the_limit_is_lowered_with_a_warning():
    with pytest.warns(InputWarning, match="flying at 10 m/s"):
        plan([[1, 0, 2]], **{"mission.speed": 30})


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1, 0, 1], [2, 0, -1]], r"points\[2\]: z = -1 m is under the ground"),
        ([[1, 0, 0], [2, 0, 0]], r"points\[2\]: .* along the ground"),
        ([[1e8, 0, 1]], r"points\[1\]: .* from the origin"),
        ([[9e5, 0, 1]], r"points\[1\]: is not reached within"),
    ],
)
def test_a_point_that_cannot_be_flown_is_named(points, message):
    with pytest.raises(InputError, match=message):
        plan(points)


def test_without_a_ground_points_may_be_below_zero():
    _, path, t = plan([[0, 0, -5]], **{"world.ground": False})
    assert path(t[-1])[2] == pytest.approx(-5)
