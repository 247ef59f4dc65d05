"""One control tick around a user's law: estimator, modes, schedule, inner loop and allocation."""

import math

from rotorloop.bus.messages import Command, Control, Sensors, Tuning
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.step import Core, begin_tick, end_tick
from rotorloop.controller.outer.inner_loop import Level, run_inner_loop
from rotorloop.controller.outer.preview import guided_axes
from rotorloop.controller.outer.schedule import (
    LawInput,
    LawStage,
    Schedule,
    add_law_sample,
    advance_schedule,
    has_schedule,
)
from rotorloop.controller.telemetry import fill_telemetry
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Struct, clear
from rotorloop.scenario.model import ControllerConfig


class LawLoop(Struct):
    """The whole state around a user's law."""

    core: Core
    schedule: Schedule
    is_scheduled: bool  # whether the law has a rate or a delay of its own
    new_gains: Tuning  # that the law has not had yet
    is_skipping: bool  # whether this tick gets no command
    has_begun: bool  # this tick
    armed: bool


def configure_law_loop(loop: LawLoop, parameters: Parameters, config: ControllerConfig) -> None:
    """Set up a new loop. A user's law gets none of the built-in controller's compensation."""
    loop.core.parameters = parameters
    loop.core.parameters.compensation = False
    loop.is_scheduled = has_schedule(config)
    loop.schedule.period, loop.schedule.delay = config.law_ticks, config.law_delay_ticks


@shared_kernel
def begin_law_tick(loop: LawLoop, sensors: Sensors) -> None:
    """Run the estimator and the modes, and take the law's sample if one is due."""
    loop.has_begun = True
    if sensors.setpoint.gains.present:
        loop.new_gains = sensors.setpoint.gains
    loop.armed = begin_tick(loop.core, sensors, sensors.setpoint)
    is_due = sensors.tick % loop.schedule.period == 0 if loop.is_scheduled else not loop.is_skipping
    if loop.armed and is_due:
        fill_sample(loop.core, sensors, add_law_sample(loop.schedule))


@kernel
def fill_sample(core: Core, sensors: Sensors, sample: LawInput) -> None:
    """Fill in what the law would get at this tick."""
    sample.t, sample.tick = sensors.t, sensors.tick
    sample.state, sample.setpoint = core.estimator.state, core.modes.setpoint
    sample.guided_axes = guided_axes(core.modes)


@shared_kernel
def run_law_tick(loop: LawLoop, sensors: Sensors, command: Command) -> bool:
    """Run a tick, or the rest of it. False if it has stopped, because it needs the law."""
    core, schedule = loop.core, loop.schedule
    if not loop.has_begun:
        begin_law_tick(loop, sensors)
    if advance_schedule(schedule, sensors.tick):
        if schedule.stage == LawStage.TO_START and loop.new_gains.present:
            schedule.running.setpoint.gains = loop.new_gains
            clear(loop.new_gains)
        return False
    schedule.has_answer = schedule.has_answer and loop.armed
    if not loop.is_skipping:
        if not schedule.has_answer:  # no thrust on the ground, and a level hover in the air
            clear(schedule.answer)
            if not core.modes.land.grounded:
                schedule.answer.level = Level.ACCELERATION.value
        if loop.armed:
            run_inner_loop(core, schedule.answer)
        end_tick(core, sensors, command)
    loop.has_begun = loop.is_skipping = False
    return True


@kernel
def fill_law_telemetry(loop: LawLoop, sensors: Sensors, control: Control) -> None:
    """Fill in what is known of the last tick."""
    schedule = loop.schedule
    fill_telemetry(loop.core, sensors, control)
    hide_unknown_signals(
        control, schedule.answer.level if schedule.has_answer else Level.MOMENT.value
    )


@kernel
def hide_unknown_signals(control: Control, level: int) -> None:
    """Set to NaN what is not known of a user's law whose answer has that `Level`."""
    nan = math.nan
    control.unknown_force = control.unknown_moment = Vec3(nan, nan, nan)
    control.position_lyapunov = control.attitude_lyapunov = nan
    if level < Level.ATTITUDE:  # the inner loop tracks no attitude
        control.desired_attitude, control.attitude_error = Quat(nan, nan, nan, nan), nan
