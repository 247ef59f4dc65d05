"""A flight passes only if it did what it was asked, with or without `[expect]`."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import run

import rotorloop

HOVER = {"initial": {"position": [0, 0, 50]}, "duration": 10}


def core(motors):
    """A controller whose four motor commands are this expression."""
    Path("core.py").write_text(
        "class Controller:\n"
        "    def __init__(self, vehicle): pass\n"
        f"    def step(self, sensors, setpoint): return [{motors}] * 4\n"
    )
    return "core.py"


def law(height):
    """A law that stays upright, at the height that this expression gives."""
    Path("law.py").write_text(
        "class Law:\n"
        "    def __init__(self, vehicle): self.vehicle = vehicle\n"
        "    def step(self, state, setpoint):\n"
        f"        error = {height} - state.position[2]\n"
        "        thrust = self.vehicle.mass * (9.81 + 9 * error - 6 * state.velocity[2])\n"
        "        spin = -200 * state.attitude[1:] - 20 * state.angular_velocity\n"
        "        return thrust, self.vehicle.inertia @ spin\n"
    )
    return "law.py"


def passed(summary):
    return summary["outcome"] == "completed" and not summary["broken"]


def distances(flight):
    return np.linalg.norm(flight.position - flight.reference, axis=1)


SLOW_LOOP = {"controller.rate": 100, "plant.rate": 200, "sensors.suite": "state"}


@pytest.mark.slow
def test_a_controller_at_full_throttle_fails_with_its_reason_and_status_1():
    words = ["--set", "controller.rate=100", "--set", "plant.rate=200", "--json"]
    result = run("sim", "--controller", core(1), *words)
    summary = json.loads(result.stdout)
    assert summary["position_final"] > 1000
    assert (result.returncode, summary["outcome"]) == (1, "aborted")
    assert "never landed" in summary["reason"]
    assert any("strayed" in sentence for sentence in summary["broken"])


def test_a_flyaway_does_not_pass_a_sweep():
    table = rotorloop.sweep(HOVER, {"seed": [1, 2]}, SLOW_LOOP, controller=core(1), workers=1)
    assert table.pass_rate == 0


def test_a_hover_that_is_blown_away_fails_unless_the_bound_allows_it():
    windy = {"world.wind": [30, 0, 0], "controller.limits.tilt": 0.1}
    flight = rotorloop.simulate(HOVER, windy)
    farthest = distances(flight).max()
    assert farthest > 30
    assert not passed(flight.summary)
    assert "strayed" in flight.summary["reason"]
    assert flight.summary["stray_max"] == pytest.approx(farthest)
    for key in ("expect.stray_max", "expect.position_max"):
        assert passed(rotorloop.simulate(HOVER, windy | {key: 1.01 * farthest}).summary)
        assert not passed(rotorloop.simulate(HOVER, windy | {key: 0.99 * farthest}).summary)


def test_a_high_mission_that_is_skimmed_along_the_ground_fails():
    mission = {"mission": {"position": [0, 0, 30], "duration": 1}}
    flight = rotorloop.simulate(
        mission, SLOW_LOOP, controller=law("min(setpoint.position[2], 0.3)")
    )
    assert flight.position[:, 2].max() < 0.5
    assert not passed(flight.summary)
    assert "strayed 29" in flight.summary["reason"]


def test_the_distance_that_it_was_put_at_is_allowed_only_until_it_has_converged():
    far = {"mission.position": [60, 0, 50], "duration": 40}
    assert passed(rotorloop.simulate(HOVER, far).summary)
    push = {"kind": "push", "at": 30, "duration": 3, "force": [0, 90, 0]}
    flight = rotorloop.simulate(HOVER, far | {"faults": [push]})
    assert 10 < distances(flight)[flight.t > 30].max() < 60
    assert not passed(flight.summary)


@pytest.mark.parametrize("duration", [None, 15])
def test_a_vehicle_that_stays_in_the_air_when_told_to_land_fails(duration):
    overrides = SLOW_LOOP | {"mission.duration": 1, "duration": duration}
    flight = rotorloop.simulate({}, overrides, controller=law("max(setpoint.position[2], 1)"))
    assert flight.position[-1, 2] == pytest.approx(1, abs=0.1)
    assert not passed(flight.summary)
    assert "never landed" in flight.summary["reason"]


@pytest.mark.parametrize("suite", ["state", "mocap", "gnss"])
def test_a_good_flight_passes_wherever_its_duration_cuts_it(suite):
    whole = rotorloop.simulate("demo", {"sensors.suite": suite, "mission.duration": 1})
    for seed, duration in enumerate(np.linspace(0.1, whole.t[-1] + 5, 40)):
        keys = {"sensors.suite": suite, "mission.duration": 1, "duration": duration, "seed": seed}
        summary = rotorloop.simulate("demo", keys).summary
        assert passed(summary), (duration, summary)


def test_a_vehicle_that_never_lifts_off_fails_although_its_mission_never_began():
    commands = [{"at": 0.5, "action": "goto", "position": [0, 0, 3]}]
    flight = rotorloop.simulate(
        {"commands": commands, "duration": 6}, SLOW_LOOP, controller=core(0)
    )
    assert flight.summary["reason"] == "it never lifted off"
    assert not passed(flight.summary)


def test_a_mission_that_never_began_has_no_error_and_fails_its_bound():
    faults = [{"kind": "motor", "at": 2.5, "motor": motor} for motor in (1, 3)]
    summary = rotorloop.simulate("demo", {"faults": faults, "expect.mission_rms": 9}).summary
    assert (summary["mission_rms"], summary["mission_max"]) == (None, None)
    assert summary["position_rms"] > 0
    assert any("mission_rms" in sentence for sentence in summary["broken"])


@pytest.mark.parametrize("command", [400, -3])
def test_motor_commands_far_outside_their_range_are_warned_of(command):
    with pytest.warns(rotorloop.InputWarning, match=f"motor command of {command} "):
        rotorloop.simulate(HOVER, {"duration": 0.1}, controller=core(command))


def test_a_command_that_is_merely_not_clipped_is_not_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        flight = rotorloop.simulate(HOVER, {"duration": 0.1}, controller=core(1.2))
    assert flight.summary["outcome"] == "completed"


def test_a_fault_that_comes_after_the_flights_end_is_warned_of():
    with pytest.warns(rotorloop.InputWarning, match=r"faults\[1\] at 60 s never acted"):
        rotorloop.simulate(HOVER, {"faults": [{"kind": "motor", "at": 60, "motor": 1}]})


@pytest.mark.parametrize("start", [0.01, 0.05, 0.12])
def test_dead_motors_fail_from_a_start_just_above_the_ground(start):
    keys = {"initial.position": [0, 0, start], "mission.position": [0, 0, 30], "duration": 8}
    flight = rotorloop.simulate({}, SLOW_LOOP | keys, controller=core(0))
    assert flight.position[-1, 2] < 0.01
    assert not passed(flight.summary)


def test_a_low_mission_that_is_skimmed_fails_unless_the_bound_allows_it():
    keys = SLOW_LOOP | {"mission.position": [0, 0, 8]}
    skimmer = law("min(setpoint.position[2], 0.15)")
    flight = rotorloop.simulate({}, keys, controller=skimmer)
    assert 0.1 < flight.position[:, 2].max() < 0.25
    assert not passed(flight.summary)
    assert "stayed at the ground" in flight.summary["reason"]
    allowed = rotorloop.simulate({}, keys | {"expect.stray_max": 9}, controller=skimmer)
    assert passed(allowed.summary)


def test_an_unstable_loop_that_turns_the_vehicle_over_fails_even_if_it_lands():
    keys = {"vehicle.preset": "hummingbird", "sensors.suite": "mocap", "plant.rate": 240}
    keys |= {"mission.kind": "figure-eight", "controller.rate": 48}
    landed_after_turning_over = 0
    for seed in range(12):
        flight = rotorloop.simulate({}, keys | {"seed": seed})
        if (flight.attitude[:, 1:3] ** 2).sum(axis=1).max() > 0.5:
            assert not passed(flight.summary), seed
            if "turned over" in flight.summary["reason"]:
                landed_after_turning_over += 1
                allowed = {"seed": seed, "expect.tilt_max": 3.1}
                assert passed(rotorloop.simulate({}, keys | allowed).summary)
    assert landed_after_turning_over


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensors.suite": "gnss", "duration": 2}, "before the motors were armed"),
        (HOVER | {"duration": 2, "commands": [{"at": 1, "action": "stop"}]}, "motors stopped"),
        ({"plant.sensors.gnss.delay": 0.2}, "plant.sensors.gnss has no effect"),
        ({"controller.initial_error.position": 5}, "controller.initial_error has no effect"),
    ],
)
def test_a_flight_that_does_not_test_what_was_meant_is_warned_of(keys, words):
    with pytest.warns(rotorloop.InputWarning, match=words):
        rotorloop.simulate("demo", keys)


def test_a_true_world_without_the_ground_that_the_mission_needs_is_refused():
    with pytest.raises(rotorloop.InputError, match="cannot take away the ground"):
        rotorloop.simulate("demo", {"plant.world.ground": False})


def test_a_vehicle_that_stays_behind_a_reference_along_the_ground_never_lifted_off():
    mission = {"kind": "circle", "center": [-2, 0, 0.15], "duration": 3}
    faults = [{"kind": "payload", "at": 0, "mass": 20}]
    summary = rotorloop.simulate(
        {"mission": mission, "faults": faults}, {"vehicle.preset": "crazyflie"}
    ).summary
    assert summary["reason"] == "it never lifted off"


def turns(flight):
    w, _, _, z = flight.attitude.T
    return np.abs(np.unwrap(2 * np.arctan2(z, w))).max() / (2 * np.pi)


def test_a_vehicle_that_spins_on_the_spot_fails():
    # The rotors turn the other way than the controller believes, so its yaw feedback is positive.
    keys = {"plant.vehicle.rotor_spins": [-1, -1, 1, 1], "duration": 20}
    flight = rotorloop.simulate(HOVER, keys)
    assert not passed(flight.summary)
    assert f"spun about the vertical by {turns(flight):.1f} turns" in flight.summary["reason"]


def test_a_spin_that_a_weak_motor_forces_is_a_warning():
    fault = {"kind": "motor", "motor": 1, "thrust": 0.4, "at": 1}
    flight = rotorloop.simulate(HOVER, {"faults": [fault], "duration": 20})
    assert turns(flight) > 2
    assert passed(flight.summary)
    assert "spun" in flight.summary["warnings"][0]


def test_turns_that_are_asked_for_may_be_flown_or_not():
    circle = {"kind": "circle", "center": [0, 0, 50], "radius": 0, "yaw_rate": 1}
    keys = SLOW_LOOP | {"mission": circle, "duration": 20}
    flown = rotorloop.simulate(HOVER, keys)
    ignored = rotorloop.simulate(HOVER, keys, controller=law("setpoint.position[2]"))
    assert turns(flown) > 2.5
    assert turns(ignored) < 0.01
    assert passed(flown.summary)
    assert passed(ignored.summary)
