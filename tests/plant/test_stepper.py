import numpy as np
import pytest

import rotorloop
from rotorloop.bus.messages import Command
from rotorloop.controller.targets.base import PythonCore
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.load import load_scenario
from rotorloop.simulation.job import prepare


def test_stepping_by_hand_gives_the_flight_of_the_compiled_loop():
    overrides = {"mission.duration": 1, "world.turbulence": 0.5}
    job = prepare("demo", overrides)
    stepper, core, command = Stepper(job.scenario, job.mission), PythonCore(job.scenario), Command()
    positions, flying = [], True
    while flying:
        stepper.sense()
        core.step(stepper.sensors, command)
        stepper.deliver(command)
        flying = stepper.advance()
        positions.append(stepper.truth.position)
    assert np.array_equal(positions, rotorloop.simulate("demo", overrides).position)


def test_an_overriding_command_acts_at_once_and_never_times_out():
    keys = {"world.ground": False, "plant.rotors": "ideal", "controller.delay": 20, "duration": 1}
    stepper, flying = Stepper(load_scenario({}, keys | {"vehicle.mass": 2})), True
    while flying:
        stepper.sense()
        stepper.override(Command(thrust=2 * (9.81 + 3)))
        flying = stepper.advance()
    assert stepper.truth.position.z == pytest.approx(3 * 1**2 / 2)
