"""Mistakes with a user's controller that would otherwise go unnoticed."""

from pathlib import Path

import numpy as np
import pytest

import rotorloop
from rotorloop.analysis.replay_inputs import overridden_warning
from rotorloop.bus.log.writer import LogWriter
from rotorloop.simulation.job import prepare

AIRBORNE = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 0.1}


def test_a_slower_law_that_counts_the_inner_period_gets_a_warning():
    def law(state, setpoint, vehicle):
        return rotorloop.Acceleration(vehicle.period * state.velocity)

    with pytest.warns(rotorloop.InputWarning, match=r"is vehicle\.law_period"):
        prepare("demo", {"controller.law_rate": 50}, law)


def test_a_delay_between_two_ticks_gets_a_warning():
    with pytest.warns(rotorloop.InputWarning, match="rounded to whole control ticks: 0.004 s"):
        rotorloop.Simulation("demo", {"controller.law_rate": 50, "controller.law_delay": 0.0045})


def test_a_matrix_parameter_keeps_its_shape():
    identity = np.eye(2)

    def law(state, setpoint, gain=identity):
        rotorloop.record(product=gain @ [1, 10])
        return rotorloop.Acceleration([0, 0, 0])

    overrides = AIRBORNE | {"controller.parameters.gain": [1, 2, 3, 4]}
    flight = rotorloop.simulate("demo", overrides, controller=law)
    assert flight["user.product"][-1].tolist() == [21, 43]


def test_a_flight_that_was_changed_in_place_is_not_saved_under_its_digest():
    flight = rotorloop.simulate("demo", AIRBORNE)
    flight.position[:] -= flight.reference
    with pytest.raises(rotorloop.InputError, match="changed in place"):
        flight.save("changed.mcap")


def test_a_replay_says_when_the_operator_overrode_a_parameter_that_is_set():
    log = Path("a.mcap")
    with LogWriter(log, prepare("demo").info("sim")) as writer:
        request = {"t": 1.0, "tick": 500, "id": 1, "action": "parameters", "values": {"kd": 2}}
        writer.write("request", request)
    assert "changed kd at 1 s" in overridden_warning(log, ["controller.parameters.kd"])
    assert overridden_warning(log, ["controller.parameters.kp"]) is None
