"""A controller's compiled step gives what its `step` gives."""

from rotorloop.bus.messages import Command, Control
from rotorloop.controller.targets.choice import start
from rotorloop.controller.targets.compiled import StepResult, call_step, call_telemetry
from rotorloop.kernels.jit import compiled
from rotorloop.plant.stepper import Stepper
from rotorloop.simulation.job import prepare


def test_a_compiled_step_and_the_targets_own_can_take_turns():
    job = prepare("demo", {"duration": 2}, "python")
    stepper = Stepper(job.scenario, job.mission)
    sensors = stepper.sensors
    command, control, expected_command, expected_control = (
        Command(),
        Control(),
        Command(),
        Control(),
    )
    with start(job.controller, job.scenario) as mixed, start(job.controller, job.scenario) as plain:
        for tick in range(900):
            stepper.sense()
            plain.step(sensors, expected_command)
            plain.fill_telemetry(sensors, expected_control)
            if tick % 3:
                assert compiled(call_step)(mixed.compiled_step, sensors, command) == StepResult.DONE
            else:
                mixed.step(sensors, command)
            assert compiled(call_telemetry)(mixed.compiled_step, sensors, control)
            assert bytes(command) == bytes(expected_command)
            assert bytes(control) == bytes(expected_control)
            stepper.deliver(command)
            stepper.advance()
    assert command.thrust > 0
