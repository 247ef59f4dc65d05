"""Limits follow from the vehicle, and a warning names the limits that a path needs."""

import re
import warnings

import numpy as np
import pytest
from mission_samples import Sampled, norm

import rotorloop
from rotorloop.analysis.fit.tuning import starting_gains, starting_limits
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import load_scenario

LOW_LIMITS = {"tilt": 0.5, "speed": 5, "acceleration": 2, "yaw_rate": 1}


def planned(mission, **overrides):
    """Return the path, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        path = Sampled(plan_mission(load_scenario({"mission": mission}, overrides)))
    return path, "\n".join(str(warning.message) for warning in caught)


def circle_rows(radius, rate, duration=6.0):
    t = np.arange(0, duration, 0.01)
    x, y = radius * np.cos(rate * t), radius * np.sin(rate * t)
    return np.column_stack([t, x, y, 5 + 0 * t, rate * t])


@pytest.mark.parametrize(
    "mission",
    [
        {"kind": "track", "rows": circle_rows(4, 2)},
        {"kind": "circle", "radius": 4, "period": np.pi, "yaw_rate": 2},
    ],
)
def test_a_path_with_its_own_times_names_every_limit_and_the_value_that_is_enough(mission):
    keys = {"vehicle.preset": "racer", "plant.rotors": "quadratic", "initial.position": [4, 0, 5]}
    _, warned = planned(mission, **keys, **{"controller.limits": LOW_LIMITS})
    found = re.findall(r"([\d.]+) [^,]*, over controller\.limits\.(\w+) = ([\d.]+)", warned)
    assert {name: float(limit) for _, name, limit in found} == LOW_LIMITS
    needed = {name: float(value) for value, name, _ in found}
    expected = {"tilt": np.arctan(16 / 9.81), "speed": 8, "yaw_rate": 2, "acceleration": 16 / 4}
    assert needed == pytest.approx(expected, rel=0.03)
    assert not planned(mission, **keys, **{"controller.limits": needed})[1]


def test_a_speed_that_is_held_down_is_reached_with_the_limits_that_the_warning_gives():
    mission = {"kind": "waypoints", "points": [[0, 0, 5], [600, 0, 5]], "speed": 18}
    keys = {"vehicle.preset": "racer", "controller.limits": LOW_LIMITS}
    advice = planned(mission, **keys)[1].partition("it needs")[2]
    needed = {k: float(v) for k, v in re.findall(r"limits\.(\w+) = ([\d.]+)", advice)}
    assert needed.keys() == {"speed", "tilt"}
    path, warned = planned(mission, **keys | {"controller.limits": LOW_LIMITS | needed})
    assert norm(path(1)[:, :3]).max() == pytest.approx(18, rel=0.01)
    assert not warned


def test_what_no_limit_can_mend_is_laid_to_the_rotors():
    mission = {"kind": "waypoints", "points": [[0, 0, 5], [600, 0, 5]], "speed": 60}
    assert "whatever the limits" in planned(mission)[1]
    with pytest.raises(InputError, match="whatever the limits"):
        planned({"kind": "track", "rows": circle_rows(4, 3)})


def test_a_filtered_track_does_not_shake_the_vehicle_or_throw_it_off_at_the_end():
    rows = circle_rows(2, 1)
    rows[:, 1:4] += 4e-4 * np.sin(2 * np.pi * 8 * rows[:, :1])  # no white noise, but much snap
    scenario = {"vehicle": {"preset": "racer"}, "mission": {"kind": "track", "rows": rows}}
    flight = rotorloop.simulate(scenario)
    assert flight.summary["position_max"] < 0.05
    assert flight.position[:, 2].max() < 5.1


def test_a_path_high_up_asks_for_no_more_than_the_thin_air_gives():
    # At 4,000 m the standard atmosphere has 0.669 of its density at sea level.
    high = {"kind": "waypoints", "points": [[0, 0, 4000], [300, 0, 4000]]}
    path, _ = planned(high, **{"vehicle.preset": "x500"})
    thrust = norm(path(2)[:, :3] + [0, 0, 9.81])
    assert thrust.max() < 0.669 * 4 * 8.549 / 2.0643
    with pytest.raises(InputError, match=r"points\[1\]: in the thin air at z = 6000 m"):
        planned({"kind": "waypoints", "points": [[0, 0, 6000]]}, **{"vehicle.preset": "x500"})
    with pytest.warns(InputWarning, match="thin air"):
        plan_mission(load_scenario({"mission": {"position": [0, 0, 9000]}}))


def test_a_path_asks_for_no_more_than_a_drained_battery_gives():
    mission = {"kind": "waypoints", "points": [[0, 0, 5], [0, 0, 60], [80, 0, 5], [0, 0, 5]]}
    keys = {"vehicle.battery": {"cells": 6, "capacity": 10, "resistance": 0}}
    path, _ = planned(mission, **keys, **{"controller.limits.acceleration": 30})
    # A cell falls from 4.2 V to 3.71 V at the failsafe's 15% of charge.
    spare = 9.81 * (2.2 * (3.71 / 4.2) ** 2 - 1)
    assert norm(path(2)[:, :3] + [0, 0, 9.81]).max() < 9.81 + 0.72 * spare


@pytest.mark.parametrize("seed", range(8))
def test_any_vehicle_follows_a_route_at_the_limits_worked_out_for_it(seed):
    random = np.random.default_rng(seed)
    preset = ("heavy", "crazyflie", "hummingbird", "racer")[seed % 4]
    base = load_scenario({"vehicle": {"preset": preset}}).vehicle
    thrust = random.uniform(1.8, 6) * base.mass * 9.81 / 4
    lag = random.uniform(0.01, 0.12)
    vehicle = {
        "preset": preset,
        "rotor_positions": base.frame.hubs * random.uniform(0.8, 1.2, (4, 3)),
        "center_of_mass": random.uniform(-0.1, 0.1, 3) * base.arm,
        "motor": {
            "max_speed": np.sqrt(thrust / base.rotor.thrust_coefficient),
            "lag_up": lag,
            "lag_down": lag,
        },
    }
    config = load_scenario({"vehicle": vehicle}).vehicle
    limits = starting_limits(config)
    scenario = {
        "vehicle": vehicle,
        "controller": {"gains": starting_gains(config).model_dump(), "limits": limits.model_dump()},
        "initial": {"position": [0, 0, 5]},
        "mission": {"kind": "waypoints", "points": [[220, 0, 5], [220, 40, 30], [180, 0, 5]]},
    }
    summary = rotorloop.simulate(scenario).summary
    assert summary["outcome"] == "completed"
    assert summary["position_max"] < 0.8
    assert summary["speed_max"] > 0.9 * limits.speed


@pytest.mark.parametrize("preset", ["x500", "racer"])
@pytest.mark.parametrize(("suite", "bound"), [("state", 0.2), ("mocap", 0.2), ("gnss", 0.4)])
def test_the_presets_with_worked_out_limits_fly_the_demo_in_wind(preset, suite, bound):
    keys = {"vehicle.preset": preset, "sensors.suite": suite, "world.wind": [5, 2, 0]}
    summary = rotorloop.simulate("demo", keys).summary
    assert summary["outcome"] == "completed"
    assert summary["position_max"] < bound
