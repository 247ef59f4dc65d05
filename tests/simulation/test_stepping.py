"""`Simulation`, which a user's own loop steps."""

import numpy as np
import pytest

import rotorloop

SHORT = {"mission.duration": 1.0}
AIRBORNE = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 0.5}


def pd(state, setpoint):
    error, rate = setpoint.position - state.position, setpoint.velocity - state.velocity
    ahead = setpoint.acceleration if setpoint.preview is None else setpoint.preview.acceleration[1]
    return rotorloop.Acceleration(ahead + 6 * error + 4 * rate)


class Controller:
    """Open-loop motor commands that depend on the readings, so any shift in time shows."""

    def step(self, sensors, setpoint):
        return 0.7 + 0.01 * np.sin(np.arange(4) + sensors.tick) - 0.01 * sensors.imu.gyro[0]


@pytest.mark.parametrize(
    "overrides",
    [
        SHORT | {"controller.law_rate": 50, "controller.preview": {"horizon": 0.2, "step": 0.1}},
        AIRBORNE,
        AIRBORNE | {"controller.law_rate": 100, "controller.law_delay": 0.004, "seed": 7},
        SHORT
        | {
            "controller.law_rate": 50,
            "faults": [{"kind": "sensor-silent", "sensor": "mocap", "at": 3}],
        },
    ],
)
def test_a_law_in_a_loop_flies_as_it_does_under_simulate(overrides):
    expected = rotorloop.simulate("demo", overrides, controller=pd)
    sim = rotorloop.Simulation("demo", overrides)
    sim.reset()
    while not sim.done:
        sim.step(pd(sim.state, sim.setpoint) if sim.armed else None)
    flight = sim.flight()
    assert flight.summary["digest"] == expected.summary["digest"]
    assert flight.summary["outcome"] == expected.summary["outcome"]
    assert flight.events == expected.events
    assert np.array_equal(
        flight["control.estimate.position"], expected["control.estimate.position"]
    )


@pytest.mark.parametrize("rotors", ["blade-element", "ideal"])
def test_motor_commands_in_a_loop_fly_as_they_do_under_simulate(rotors):
    overrides = AIRBORNE | {"plant.rotors": rotors}
    expected = rotorloop.simulate("demo", overrides | {"seed": 5}, controller=Controller())
    sim = rotorloop.Simulation("demo", overrides)
    sensors = sim.reset(seed=np.int64(5))
    while not sim.done:
        sensors = sim.step(Controller().step(sensors, sensors.setpoint))
    flight = sim.flight()
    assert flight.summary["digest"] == expected.summary["digest"]
    assert flight.scenario["seed"] == 5
    np.testing.assert_array_equal(flight["truth.command.thrust"], expected["truth.command.thrust"])


def test_the_truth_is_for_the_time_of_the_sensors():
    sim = rotorloop.Simulation("demo", AIRBORNE | {"plant.rotors": "ideal", "controller.delay": 0})
    for _ in range(100):
        sensors = sim.step([0, 0, 0, 0])
    assert sim.truth.t == sensors.t == 0.2
    assert sim.truth.position == pytest.approx([0, 0, 5 - 9.81 * 0.2**2 / 2])


def test_a_flight_so_far_does_not_change_or_disturb_the_rest():
    digests = []
    for peeks in (False, True):
        sim = rotorloop.Simulation("demo", AIRBORNE)
        for _ in range(10):
            sim.step([0.7] * 4)
        part = sim.flight() if peeks else None
        while not sim.done:
            sim.step([0.7] * 4)
        digests.append(sim.flight().summary["digest"])
    assert digests[0] == digests[1]
    assert (len(part.t), part.summary) == (10, None)
    assert np.array_equal(sim.flight()["truth.tick"], np.arange(len(sim.flight().t)))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0.5] * 3, "four motor commands"),
        ("full", "four motor commands"),
        (None, "four motor commands"),
        (rotorloop.Rates(1, [0, 0]), "Rates with 3 numbers"),
    ],
)
def test_a_wrong_action_is_refused_and_the_flight_can_go_on(action, message):
    sim = rotorloop.Simulation("demo", AIRBORNE | {"sensors.suite": "state"})
    with pytest.raises(rotorloop.InputError, match=message):
        sim.step(action)
    assert sim.step([0.7] * 4).tick == 1


def test_a_gain_that_only_the_built_in_law_uses_gets_a_warning():
    with pytest.warns(rotorloop.InputWarning, match="to use controller.gains.position$"):
        rotorloop.Simulation("demo", {"controller.gains": {"position": 1, "rate": 9}})


def test_a_step_after_the_end_is_an_error_and_reset_starts_again():
    sim = rotorloop.Simulation("demo", AIRBORNE)
    while not sim.done:
        sim.step([np.nan] * 4)
    assert sim.flight().summary["outcome"] != "completed"
    with pytest.raises(rotorloop.InputError, match="has ended"):
        sim.step([0] * 4)
    assert sim.reset().t == 0
    assert not sim.done
