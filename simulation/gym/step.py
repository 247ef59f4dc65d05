"""One step of an episode as a kernel. It does what a step of `rotorloop.Simulation` does."""

from typing import Annotated

from rotorloop.bus.messages import Command, Failsafe, Sensors, Setpoint, Truth
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.state import State
from rotorloop.controller.core.supply import speed_of
from rotorloop.controller.outer.inner_loop import Answer, Level
from rotorloop.controller.outer.law_tick import LawLoop, begin_law_tick, run_law_tick
from rotorloop.controller.outer.schedule import LawStage
from rotorloop.geometry.vector import Vec3, norm
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct, clear
from rotorloop.plant.flight_monitor import EndReason
from rotorloop.plant.step import Plant, advance, deliver, fill_truth
from rotorloop.plant.stepper import sense


class StepOutcome(Struct):
    """What a step ends with."""

    state: State  # the estimate
    setpoint: Setpoint  # the one that a control law would get
    terminated: bool
    truncated: bool


class Agent(Struct):
    """The flight core around a policy, and what passes between the two."""

    drives_motors: bool
    has_ideal_rotors: bool
    weight: float  # N; as the controller believes it
    max_error: float  # m

    has_started: bool
    action: Annotated[Array[float], 4]  # motor commands; or weights of thrust and body rates
    speeds: Annotated[Array[float], 4]  # that those motor commands stand for
    answer: Answer
    outcome: StepOutcome
    loop: LawLoop


@kernel
def step_episode(
    plant: Plant,
    guidance: Guidance,
    mission: Array[Segment],
    agent: Agent,
    command: Command,
    sensors: Sensors,
    truth: Truth,
) -> None:
    """Apply the action for one period of the law. In a new episode, only take the first look."""
    monitor, loop, outcome = plant.monitor, agent.loop, agent.outcome
    if agent.has_started:
        _hold_action(agent)
    for _ in range(loop.schedule.period if agent.has_started else 1):
        if agent.has_started:
            _run_controller(agent, sensors, command)
            deliver(plant, command)
            if not advance(plant, sensors.setpoint, truth):
                break
        sense(plant, guidance, mission, sensors)
        begin_law_tick(loop, sensors)
    agent.has_started = True

    clear(truth)
    fill_truth(plant, sensors.setpoint, truth)
    outcome.state, outcome.setpoint = loop.core.estimator.state, loop.core.modes.setpoint
    end = monitor.end_reason
    has_finished = end == EndReason.DURATION or end == EndReason.MISSION
    outcome.terminated = (
        (end != EndReason.NOT_YET and not has_finished)
        or monitor.crash.tick >= 0
        or monitor.failsafe != Failsafe.NONE
        or not norm(truth.position - truth.reference) <= agent.max_error
    )
    outcome.truncated = (has_finished or plant.tick == monitor.last_tick) and not outcome.terminated


@kernel
def _hold_action(agent: Agent) -> None:
    action, answer, core = agent.action, agent.answer, agent.loop.core
    if agent.drives_motors:  # the land detector still needs a thrust
        for i in range(4):
            agent.speeds[i] = speed_of(core.parameters, core.supply, action[i])
        answer.thrust, _ = rotor_wrench(core.parameters.rotors, agent.speeds)
    else:
        answer.level = Level.RATES.value
        answer.thrust = agent.weight * (1.0 + action[0])
        answer.vector = Vec3(action[1], action[2], action[3])


@kernel
def _run_controller(agent: Agent, sensors: Sensors, command: Command) -> None:
    loop = agent.loop
    while not run_law_tick(loop, sensors, command):
        loop.schedule.output = agent.answer
        loop.schedule.stage = LawStage.ANSWERED.value
    if agent.drives_motors:
        clear(command)
        command.t, command.tick, command.mode = sensors.t, sensors.tick, sensors.setpoint.mode
        for i in range(4):
            command.motors[i] = agent.action[i]
        if agent.has_ideal_rotors:
            command.thrust, command.moment = rotor_wrench(loop.core.parameters.rotors, agent.action)
