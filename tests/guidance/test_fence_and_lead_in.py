"""A mission stops before the geofence, and one that starts in motion gets a run-up."""

import math

import numpy as np
import pytest
from mission_samples import Sampled, norm

from rotorloop.geometry.vector import Vec3
from rotorloop.guidance.missions.fence import stop_before_fence
from rotorloop.guidance.missions.lead_in import lead_in
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment, polynomial
from rotorloop.scenario.load import load_scenario

PRESETS = ("heavy", "hummingbird", "crazyflie")


def fenced(mission, fence, **overrides):
    scenario = load_scenario({"mission": mission, "controller": {"geofence": fence}}, overrides)
    segments = plan_mission(scenario)
    return scenario, segments, stop_before_fence(scenario, segments)


@pytest.mark.parametrize("fence", [{}, {"radius": 2.01, "ceiling": 2.01}])
@pytest.mark.parametrize("kind", ["hover", "circle", "figure-eight"])
def test_a_mission_inside_the_fence_is_left_alone(kind, fence):
    assert fenced({"kind": kind}, fence, duration=50)[2] is None


def test_a_mission_that_starts_outside_rests_at_its_start():
    (segment,) = fenced({"kind": "circle", "radius": 5}, {"radius": 3})[2]
    path = Sampled([segment])
    np.testing.assert_allclose(path(0, 0)[0, :3], [5, 0, 2])
    assert path.rests_at(path.t)


@pytest.mark.parametrize("center", [-1.5, -4.0, -5.3])
def test_an_endless_circle_stops_on_the_circle(center):
    mission = {"kind": "circle", "center": [center, 0, 2], "radius": 3, "yaw_rate": 0.5}
    path = Sampled(fenced(mission, {"radius": 3}, duration=100)[2])
    np.testing.assert_allclose(norm(path()[:, :2] - [center, 0]), 3, atol=1e-6)
    assert norm(path()[:, :2]).max() == pytest.approx(2.5, abs=1e-3)
    assert path.rests_at(path.end)
    assert path.largest_jump() < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_waypoints_stop_smoothly_before_the_fence(seed):
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(0.7, 2)
    points = [[0, 0, 2], *random.uniform([-size, -size, 1], size, (4, 3)), [2 * size, 0, 2]]
    scenario, segments, cut = fenced(
        {"kind": "waypoints", "points": np.array(points)},
        {"radius": size, "ceiling": 0.8 * size},
        **{"vehicle.preset": PRESETS[seed % 3]},
    )
    whole, path = Sampled(segments, 0.002), Sampled(cut)
    gaps = np.minimum(size - norm(path()[:, :2]), 0.8 * size - path()[:, 2])
    assert gaps.min() >= 0
    assert gaps[-1] == pytest.approx(0.5, abs=0.001)
    assert norm(path(2)[:, :3]).max() <= scenario.controller.limits.acceleration
    assert path.rests_at([0, path.end])
    assert path.largest_jump() < 1e-3
    positions = whole()
    assert max(norm(positions - p).min() for p in path()[-200::20]) < 0.02


def run_up(state, **overrides):
    scenario = load_scenario({}, overrides)
    terms = [row / math.factorial(n) for n, row in enumerate(np.array(state, dtype=float))]
    first = Segment(
        duration=1.0,
        position=polynomial(*(Vec3(*row[:3]) for row in terms)),
        angles=polynomial(*(Vec3(0.0, 0.0, row[3]) for row in terms)),
    )
    return scenario, lead_in(scenario, first)


def test_a_mission_that_starts_at_rest_needs_no_run_up():
    assert run_up([[1, 2, 3, 4]])[1] == []


@pytest.mark.parametrize("seed", range(24))
def test_a_run_up_ends_in_the_first_state_within_the_limits(seed):
    random = np.random.default_rng(seed)
    state = random.uniform(-1, 1, (5, 4)) * [[5], [3], [2], [8], [40]] * [1, 1, 0.4, 0.2]
    state[0, 2] = random.uniform(1.5, 4)
    scenario, segments = run_up(state, **{"vehicle.preset": PRESETS[seed % 3]})
    path, limits = Sampled(segments), scenario.controller.limits
    np.testing.assert_allclose([path(n, path.end)[0] for n in range(5)], state, atol=1e-4)
    assert path.rests_at(0)
    assert path.largest_jump() < 1e-3
    assert path.end < 10
    assert norm(path(1)[:, :3]).max() <= limits.speed
    assert norm(path(2)[:, :3]).max() <= limits.acceleration
    assert np.abs(path(1)[:, 3]).max() <= limits.yaw_rate
    assert path()[:, 2].min() >= scenario.vehicle.arm


def test_a_run_up_to_a_climb_stays_above_the_ground():
    assert Sampled(run_up([[0, 0, 0.2, 0], [1, 0, 1, 0]])[1])()[:, 2].min() >= 0


def test_a_run_up_is_shortened_to_stay_inside_the_fence():
    state = [[0, 0, 2, 0], [4, 0, 0, 0]]
    assert Sampled(run_up(state)[1])()[:, 0].min() < -6
    assert Sampled(run_up(state, **{"controller.geofence.radius": 6})[1])()[:, 0].min() > -5.5
