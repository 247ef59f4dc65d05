"""Routes keep the limits of any vehicle, and meet the ground vertically and slowly."""

import math
import warnings

import numpy as np
import pytest
from mission_samples import Sampled, ground_station_plan, norm
from support import PROJECT

import rotorloop
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.plant.build import build_blades
from rotorloop.plant.physics.rotor import rotor_loads
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.load import load_scenario

CASES = PROJECT / "tests" / "cases"
RACER = CASES / "racer-hard-landing-and-slow.toml"


def planned(source, **overrides):
    scenario = load_scenario(source, overrides)
    return scenario, Sampled(plan_mission(scenario))


def thrust_used(scenario, path):
    """The largest thrust on the path, over what the plant's rotors give there at full speed."""
    vehicle, density = scenario.vehicle, scenario.world.air_density
    blades, speed = build_blades(vehicle.rotor, density), vehicle.motor.max_speed
    t = np.linspace(0, path.end, 150)
    largest = 0.0
    for velocity, acceleration in zip(path(1, t)[:, :3], path(2, t)[:, :3], strict=True):
        drag = (
            density / 2 * max(vehicle.drag_area) * norm(velocity) + 4 * vehicle.rotor.drag * speed
        )
        force = vehicle.mass * (acceleration + [0, 0, 9.81]) + drag * velocity * [1, 1, 0]
        axial = velocity @ force / norm(force)
        loads = rotor_loads(blades, speed, max(velocity @ velocity - axial**2, 0), axial, 5.0)
        largest = max(largest, norm(force) / (4 * loads.thrust))
    return largest


def test_a_racer_cruises_at_twenty_metres_a_second():
    with warnings.catch_warnings(action="error"):
        scenario, path = planned(RACER)
    assert norm(path(1)).max() == pytest.approx(20, rel=0.001)
    assert path.end < 800 / 20 + 4
    assert thrust_used(scenario, path) < 1


@pytest.mark.parametrize(
    ("overrides", "limit"),
    [
        ({"controller.limits.speed": 15}, "controller.limits.speed = 15"),
        ({"controller.limits.tilt": 0.3}, "the drag, with controller.limits.tilt = 0.3"),
        ({"mission.speed": 39}, "the drag, with the rotors' thrust"),
    ],
)
def test_the_warning_names_the_limit_that_binds(overrides, limit):
    with pytest.warns(InputWarning, match=f"held down by {limit};"):
        planned(RACER, **overrides)


def test_a_vehicle_that_barely_hovers_gets_a_path_that_its_rotors_can_fly():
    scenario, path = planned(CASES / "thin-air-never-follows.toml")
    assert thrust_used(scenario, path) < 1
    assert path.end < 120


def test_climb_and_descent_have_their_own_limits():
    mission = {"kind": "waypoints", "points": [[0, 0, 2], [5, 0, 80], [9, 0, 2]]}
    limits = {"controller.limits.climb_speed": 5, "controller.limits.descent_speed": 1.5}
    climb = planned({"mission": mission}, **limits)[1](1)[:, 2]
    assert (climb.min(), climb.max()) == pytest.approx((-1.5, 5), rel=0.02)


def test_a_route_from_the_air_ends_on_the_ground_from_straight_above():
    mission = {"kind": "waypoints", "points": [[9, 0, 0]]}
    _, path = planned({"mission": mission, "initial": {"position": [0, 0, 5]}})
    positions = path()[:, :3]
    assert np.abs(positions[positions[:, 2] < 0.99, 0] - 9).max() < 1e-9
    resting = positions[path.t > path.end - 1, 2]
    assert -0.01 < resting.min() <= resting.max() < 0


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["heavy", "hummingbird", "crazyflie"])
def test_each_point_on_the_ground_is_touched_once_and_level(preset):
    flight = rotorloop.simulate(
        CASES / "waypoint-touchdown-scrapes.toml", {"vehicle.preset": preset}
    )
    assert sum("touched down" in event["text"] for event in flight.events) == 2
    low = flight.position[:, 2] < 0.1
    assert 2 * np.arcsin(norm(flight.attitude[low, 1:3])).max() < math.radians(2)


def random_scenario(seed, folder):
    """A vehicle of 30 g to 25 kg with random limits, on random waypoints or a random plan."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    # The hummingbird, scaled in length at the same tip speed, and given other motors.
    mass = between(0.03, 25)
    k = math.sqrt(mass / 0.716)
    rotor = {"thrust_coefficient": 8.549e-6 * k**4, "torque_coefficient": 1.368e-7 * k**5}
    rotor |= {"radius": 0.1 * k, "chord": 0.022 * k, "drag": 8.06e-5 * k**3}
    vehicle = {
        "preset": "hummingbird",
        "mass": mass,
        "arm": 0.17 * k,
        "inertia": [k**4 * moment for moment in (0.007, 0.007, 0.012)],
        "drag_area": [k**2 * area for area in (0.01, 0.01, 0.016)],
        "rotor": rotor | {"inertia": 1.2e-5 * k**5},
        "motor": {"max_speed": 453.2 / k * math.sqrt(between(1.15, 8))},
    }
    limits = {"speed": between(2, 30), "acceleration": between(1, 20), "tilt": between(0.2, 1.3)}
    limits |= {"climb_speed": between(0.5, 10), "descent_speed": between(0.5, 6)}
    limits |= {"yaw_rate": between(0.3, 4), "landing_speed": between(0.15, 0.6)}
    size = between(1, 60)
    points = [[0.0, 0.0, 1.0]]
    for _ in range(random.integers(1, 8)):
        x, y = points[-1][:2] + random.normal(size=2) * size * random.choice([0, 0.02, 1, 1])
        heights = [between(0.03, 1), between(1, 20), points[-1][2] or 1.0, 0.0]
        points.append([x, y, heights[random.integers(4 if points[1:] and points[-1][2] else 3)]])
    mission = {"kind": "waypoints", "points": points[1:]}
    if seed % 2:
        items = [(93, (2, 0, 0, 0))] * (seed % 3 == 0) + [(22, (0, 0, 0, None), 0, 0, 2)]
        for point in points[1:]:
            heading = random.choice([None, random.uniform(0, 360)])
            radius = between(1.1, 9) * random.choice([-1, 1])
            moves = [(16, (random.choice([0.0, 0.0, 1.0]), 0, 0, heading))] * 4
            moves += [(18, (0.7, 0, radius, heading)), (19, (3, 0, radius, heading))]
            move = moves[random.integers(6)] if point[2] else (21, (0, 0, 0, heading))
            actions = [
                (115, (random.uniform(0, 360), 0, *random.integers([-1, 0], 2).tolist())),
                (178, (int(random.integers(4)), between(0.5, 20), -1, 0)),
                (93, (1, 0, 0, 0)),
            ]
            items += [(*move, *point), *(action for action in actions if random.random() < 0.2)]
        items += [(177, (3, 1, 0, 0))] * (seed % 5 == 0) + [(20, (0, 0, 0, 0))] * (seed % 4 == 1)
        (folder / "random.plan").write_text(ground_station_plan(*items))
        mission = {"kind": "file", "path": folder / "random.plan"}
    return {
        "vehicle": vehicle,
        "controller": {"limits": limits},
        "initial": {"position": [0, 0, 0 if seed % 2 else random.choice([0.0, 0.01, 3.0])]},
        "mission": mission | {"face_path": bool(random.integers(2))},
    }


def check_limits(scenario, path):
    limits = scenario.controller.limits
    position, velocity, acceleration = path(), path(1), path(2)
    height, climb = position[:, 2], velocity[:, 2]
    force = acceleration[:, :3] + [0, 0, 9.81]
    tilt = np.arccos(force[:, 2] / norm(force))
    assert path.rests_at([0, path.end])
    assert path.largest_jump() < 1e-3
    assert norm(velocity[:, :3]).max() <= limits.speed
    assert climb.max() <= limits.climb_speed
    assert -climb.min() <= limits.descent_speed
    assert norm(acceleration[:, :3]).max() <= limits.acceleration
    assert np.abs(velocity[:, 3]).max() <= limits.yaw_rate
    assert tilt.max() <= limits.tilt
    assert (height.clip(0) - scenario.vehicle.arm * np.sin(tilt)).min() > -1e-6
    down = height < 0.01
    assert np.abs(velocity[down][:, [0, 1, 3]]).max(initial=0) < 1e-6
    assert -climb[down].min(initial=0) <= limits.landing_speed
    assert thrust_used(scenario, path) < 1


@pytest.mark.filterwarnings("ignore::rotorloop.scenario.errors.InputWarning")
@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 400), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_routes_keep_the_limits(seeds, tmp_path):
    for seed in seeds:
        check_limits(*planned(random_scenario(seed, tmp_path)))


def test_a_route_high_up_takes_as_long_as_one_in_the_same_air_at_sea_level():
    def duration(z, **overrides):
        mission = {"kind": "waypoints", "points": [[60, 0, z + 20]]}
        start = {"mission": mission, "initial": {"position": [0, 0, z]}, "world": {"ground": False}}
        return planned(start, **overrides)[1].end

    height = 3000
    standard_density = 1.225 * (1 - 0.0065 * height / 288.15) ** 4.25  # as in docs/models.md
    at_sea_level = duration(0, **{"world.air_density": standard_density})
    assert duration(height) == pytest.approx(at_sea_level, rel=1e-6)
