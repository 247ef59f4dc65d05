"""Which ticks `replay` may leave out because the two controllers' modes differ."""

import math

import pytest

import rotorloop
from rotorloop.analysis.replay import logged_scenario, replay_controller
from rotorloop.bus.messages import Failsafe, Mode
from rotorloop.controller.targets.base import PythonCore
from rotorloop.controller.targets.choice import choose, start

IN_AIR = {"initial.position": [0, 0, 5], "mission.kind": "hover", "duration": 0.5}
BAD_TICK = 100


def replay_with_motors_stopped(overrides, stops):
    """Replay the built-in core, which disarms at each tick for which `stops` is true."""

    class Core(PythonCore):
        def step(self, sensors, command):
            super().step(sensors, command)
            if stops(command):
                command.mode, command.motors = Mode.DISARMED, (0.0,) * 4

    log = rotorloop.simulate("demo", overrides).save("a.mcap")
    scenario = logged_scenario(log, {})
    return replay_controller(log, Core(scenario), 0.005, scenario)


def test_a_mode_that_only_one_controller_enters_is_a_difference_however_short():
    result = replay_with_motors_stopped(IN_AIR, lambda command: command.tick == BAD_TICK)
    assert (result.first_tick, result.replayed_value) == (BAD_TICK, 0.0)


def test_a_change_of_mode_that_comes_a_tick_late_is_left_out():
    armed_ticks = []

    def is_first_armed_tick(command):
        if command.mode != Mode.DISARMED:
            armed_ticks.append(command.tick)
        return len(armed_ticks) == 1

    result = replay_with_motors_stopped({"duration": 3}, is_first_armed_tick)
    assert (result.confirmed, result.mode_ticks) == (True, 1)


@pytest.mark.parametrize(
    ("overrides", "motor", "tick"),
    [(IN_AIR, 0.5, BAD_TICK), (IN_AIR, 0.5, 0), ({"duration": 0.5}, 0.0, BAD_TICK)],
)
def test_one_command_that_is_not_finite_is_a_difference(overrides, motor, tick):
    def core(bad_tick):
        class Controller:
            def step(self, sensors, setpoint):
                return [math.nan if sensors.tick == bad_tick else motor] * 4

        return Controller

    log = rotorloop.simulate("demo", overrides, controller=core(None)).save("a.mcap")
    scenario = logged_scenario(log, {})
    with start(choose(core(tick)), scenario) as target:
        result = replay_controller(log, target, 0.005, scenario)
    assert (result.first_tick, result.first_signal) == (tick, "truth.command.failsafe")
    assert result.replayed_value == Failsafe.NOT_FINITE
