"""The inner loop under a user's law, the law's schedule, and its preview."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support import MASSES, PROJECT, VEHICLES, rotation

import rotorloop
from rotorloop import Acceleration, Attitude, Rates
from rotorloop.controller.outer.schedule import (
    LawSchedule,
    LawStage,
    Schedule,
    add_law_sample,
    advance_schedule,
    finish_schedule,
)
from rotorloop.scenario.load import load_scenario

GRAVITY = 9.81
IN_AIR = {"initial.position": [0, 0, 50], "mission.kind": "hover", "duration": 0.3}
IDEAL = IN_AIR | {
    "plant.rotors": "ideal",
    "sensors.suite": "state",
    "controller.delay": 0,
    "controller.rate": 1000,
    "world.ground": False,
    "world.gravity": GRAVITY,
}
PREVIEW = {"controller.preview": {"horizon": 1.0, "step": 0.02}, "controller.law_rate": 50}


def fly(law, overrides):
    return rotorloop.simulate("demo", overrides, controller=law)


def pd(state, setpoint):
    errors = 6 * (setpoint.position - state.position) + 4 * (setpoint.velocity - state.velocity)
    return Acceleration(setpoint.acceleration + errors)


def pd_attitude(state, setpoint, vehicle):
    force = vehicle.mass * (pd(state, setpoint).vector + [0, 0, vehicle.gravity])
    tilt = np.array([force[2] + np.linalg.norm(force), -force[1], force[0], 0])
    up = rotation(state.attitude).apply([0, 0, 1])
    return Attitude(force @ up, tilt / np.linalg.norm(tilt))


def pd_rates(state, setpoint, vehicle):
    wanted = pd_attitude(state, setpoint, vehicle)
    error = rotation(state.attitude).inv() * rotation(wanted.quaternion)
    return Rates(wanted.thrust, [6, 6, 2] * error.as_rotvec())


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_body_rates_settle_as_a_first_order_lag_with_the_rate_gain(vehicle):
    rates = np.array([1.0, -2.0, 0.5])
    overrides = IDEAL | {"vehicle.preset": vehicle, "controller.gains.rate": [10, 15, 5]}
    flight = fly(lambda *_: Rates(MASSES[vehicle] * GRAVITY, rates), overrides)
    expected = rates * (1 - np.exp(-np.outer(flight.t, [10, 15, 5])))
    np.testing.assert_allclose(flight.angular_velocity, expected, atol=0.02)
    assert np.isnan(flight["control.desired_attitude"]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_small_roll_settles_with_the_poles_of_the_two_gains(sign):
    wanted = sign * np.array([math.cos(0.05), math.sin(0.05), 0, 0])
    overrides = IDEAL | {"controller.gains.attitude": 12, "controller.gains.rate": 20}
    flight = fly(lambda *_: Attitude(40.0, wanted), overrides)
    slow, fast = 12 / 2, 20
    left = (fast * np.exp(-slow * flight.t) - slow * np.exp(-fast * flight.t)) / (fast - slow)
    roll = rotation(flight.attitude).as_rotvec()[:, 0]
    np.testing.assert_allclose(roll, 0.1 * (1 - left), atol=1e-3)
    np.testing.assert_allclose(flight["control.desired_attitude"][-1], wanted)
    assert flight["control.attitude_error"][0] == pytest.approx(0.1, abs=2e-3)


def test_an_acceleration_is_reached_and_one_beyond_the_tilt_limit_is_cut_to_it():
    overrides = IDEAL | {"duration": 2.0, "controller.limits.tilt": 0.5}
    flight = fly(lambda *_: Acceleration([1.0, -2.0, 0.5]), overrides)
    force = rotation(flight.attitude[-1]).apply([0, 0, flight["truth.command.thrust"][-1]])
    assert force / MASSES["heavy"] == pytest.approx([1, -2, 0.5 + GRAVITY], abs=0.02)
    flight = fly(lambda *_: Acceleration([100.0, 0, 0]), overrides)
    assert rotation(flight.attitude[-1]).magnitude() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize(
    "answer",
    [
        lambda x: Acceleration([x, 0, 0]),
        lambda x: Acceleration([0, 0, x]),
        lambda x: Rates(x, [0, 0, 0]),
        lambda x: Rates(1, [0, 0, x]),
        lambda x: Attitude(x, [1, 0, 0, 0]),
        lambda x: Attitude(1, [1, x, 0, 0]),
    ],
)
def test_an_answer_that_is_not_finite_ends_the_flight(answer, bad):
    summary = fly(lambda *_: answer(bad), IN_AIR).summary
    assert (summary["outcome"], "not a finite number" in summary["reason"]) == ("aborted", True)


@pytest.mark.slow
@pytest.mark.parametrize("law", [pd, pd_attitude, pd_rates])
@pytest.mark.parametrize("vehicle", VEHICLES)
def test_each_answer_at_50_hz_takes_each_vehicle_off_and_lands_it(law, vehicle):
    overrides = {"vehicle.preset": vehicle, "controller.law_rate": 50, "mission.duration": 3}
    summary = fly(law, overrides).summary
    assert (summary["reason"], summary["broken"]) == ("landed", [])
    assert summary["position_max"] < 0.4


@pytest.mark.parametrize(("delay", "ticks"), [(None, 10), (0.006, 3), (0, 0)])
def test_each_answer_acts_after_the_delay_and_a_hover_until_the_first(delay, ticks):
    overrides = IDEAL | {"controller.rate": 500, "controller.law_rate": 50}
    overrides |= {} if delay is None else {"controller.law_delay": delay}
    flight = fly(lambda _, setpoint: (40 + setpoint.t, [0, 0, 0]), overrides)
    tick = flight["truth.tick"]
    sampled = 0.002 * 10 * ((tick - ticks) // 10)
    expected = np.where(tick < ticks, MASSES["heavy"] * GRAVITY, 40 + sampled)
    np.testing.assert_allclose(flight["truth.command.thrust"], expected, rtol=1e-4)
    np.testing.assert_array_equal(
        flight["law.sample_tick"][ticks:], np.round(500 * sampled[ticks:])
    )


def test_nothing_lifts_the_vehicle_before_a_very_slow_laws_first_answer():
    flight = fly(lambda *_: (0.0, [0, 0, 0]), {"controller.law_rate": 1, "duration": 3})
    assert flight["truth.on_ground"].all()


def test_a_c_law_keeps_to_the_laws_rate():
    flight = fly(PROJECT / "examples/law.c", IN_AIR | {"controller.law_rate": 100})
    changes = np.flatnonzero(np.diff(flight["truth.command.thrust"][10:])) + 11
    assert len(changes) > 20
    assert set(changes % 5) == {1}  # one more tick is `controller.delay`


def run_schedule(config, durations, logged=None):
    """Run a law that takes `durations` ticks. Return its messages, and the schedule."""
    schedule = Schedule(period=config.law_ticks, delay=config.law_delay_ticks)
    report, messages, durations = LawSchedule(schedule, config.rate), [], iter(durations)
    for tick in range(400):
        if tick % config.law_ticks == 0:
            add_law_sample(schedule).tick = tick
        while advance_schedule(schedule, tick):
            messages.append(report.take_message())
            if schedule.stage == LawStage.TO_START:
                done_at, schedule.stage = tick + next(durations), LawStage.BUSY
                schedule.held_until = (logged or {}).get(schedule.running.tick, 0)
            elif tick >= done_at:
                schedule.stage = LawStage.ANSWERED
            else:
                schedule.polled_tick = tick
        messages.append(report.take_message())
    if schedule.stage != LawStage.IDLE:
        finish_schedule(schedule)
    return list(filter(None, [*messages, report.take_message()])), report


@pytest.mark.parametrize("seed", range(40))
def test_late_answers_act_in_order_are_counted_and_replay_from_the_log(seed):
    rng = random.Random(seed)
    period = rng.choice([1, 2, 5, 10])
    delay = rng.randint(1 if period == 1 else 0, period)
    overrides = {"controller.law_rate": 500 // period, "controller.law_delay": delay / 500}
    config = load_scenario("demo", overrides).controller
    durations = [rng.choice([0, 0, delay, delay + 1, 4 * period]) for _ in range(401)]
    messages, schedule = run_schedule(config, durations)

    samples = [message["sample_tick"] for message in messages]
    assert samples == sorted(set(samples))
    for message in messages:
        assert message["tick"] >= message["sample_tick"] + delay
        assert message["missed"] == (message["tick"] > message["sample_tick"] + delay)
    due_in_flight = len(range(0, 400 - delay, period))
    assert schedule.missed == due_in_flight - sum(not message["missed"] for message in messages)
    late = {message["sample_tick"]: message["tick"] for message in messages if message["missed"]}
    assert run_schedule(config, [0] * 401, late)[0] == messages


def previews(overrides):
    """Fly the PD law, and return each setpoint that it got."""
    seen = []

    def law(state, setpoint):
        seen.append(setpoint)
        return pd(state, setpoint)

    return seen, fly(law, overrides)


def test_there_is_no_preview_unless_the_scenario_asks_for_one():
    seen, flight = previews(IN_AIR)
    assert {setpoint.preview for setpoint in seen} == {None}
    assert [setpoint.t for setpoint in seen] == list(flight.t[-len(seen) :])


def test_the_preview_holds_the_setpoints_that_then_come():
    seen, _ = previews(PREVIEW | {"duration": 6})
    for i in range(100, len(seen) - 51, 20):
        for name in ("t", "position", "velocity", "acceleration", "jerk", "yaw", "yaw_rate"):
            later = [getattr(setpoint, name) for setpoint in seen[i : i + 51]]
            np.testing.assert_allclose(getattr(seen[i].preview, name), later, atol=1e-9)


@pytest.mark.slow
def test_in_a_failsafe_the_preview_follows_the_cores_own_descent():
    fault = {"kind": "sensor-silent", "sensor": "mocap", "at": 8.0}
    seen, flight = previews(PREVIEW | {"faults": [fault], "duration": 13})
    start = flight.t[np.argmax(flight["truth.command.failsafe"] > 0)]
    descent = [setpoint for setpoint in seen if setpoint.t > start]
    assert 8 < start < 11
    for setpoint, later in zip(descent, descent[25:], strict=False):
        preview = setpoint.preview
        for name in ("position", "velocity", "acceleration", "jerk", "yaw", "yaw_rate"):
            assert getattr(preview, name)[0] == pytest.approx(getattr(setpoint, name))
        travelled = cumulative_trapezoid(preview.velocity, preview.t, axis=0)
        assert preview.position[1:] - setpoint.position == pytest.approx(travelled, abs=1e-3)
        assert preview.position[25] == pytest.approx(later.position, abs=0.1)


def test_a_whole_core_gets_the_time_and_the_preview():
    Path("a.py").write_text(
        "import rotorloop\nclass Controller:\n def step(self, sensors, setpoint):\n"
        "  rotorloop.record(ahead=setpoint.preview.t[-1] - setpoint.t)\n  return [0.5] * 4"
    )
    flight = fly("a.py", IN_AIR | {"controller.preview": {"horizon": 1.0, "step": 0.5}})
    assert flight["user.ahead"] == pytest.approx(1.0)


def test_the_vehicle_has_its_motor_lag_limits_and_the_laws_timing():
    seen = []
    overrides = {"vehicle.motor.lag_up": 0.03, "controller.limits.speed": 3.5}
    overrides |= {"plant.vehicle.motor.lag_up": 0.05, "controller.law_rate": 25}
    fly(lambda *both, vehicle: seen.append(vehicle) or pd(*both), IN_AIR | overrides)
    vehicle = seen[0]
    assert (vehicle.motor_lag[0], vehicle.limits.speed, vehicle.drag.shape) == (0.03, 3.5, (3,))
    assert (vehicle.law_period, vehicle.law_delay) == (0.04, 0.04)
