"""Flies a scenario, and keeps the extremes that the invariants need, without a log."""

import math

from rotorloop.bus.messages import Command, Mode, Sensors, Truth
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.targets.base import PythonCore
from rotorloop.geometry.vector import dot, horizontal
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.ground import lowest_gap
from rotorloop.plant.step import Plant, advance, deliver
from rotorloop.plant.stepper import Stepper, sense
from rotorloop.plant.summary import summarize

MAX_DURATION = 600  # s


class Extremes(Struct):
    """The largest values in a flight. Names that end in `_sq` are squares."""

    speed_sq: float  # these six are of the setpoint
    climb_speed: float
    descent_speed: float
    acceleration_sq: float
    yaw_rate: float
    depth: float  # under the ground, outside a landing
    radius_sq: float  # the rest are of the true vehicle
    height: float
    error_sq: float
    touchdown_speed_sq: float
    stop_height: float  # of the lowest foot, when the motors stop


@kernel
def _fly(
    plant: Plant,
    guidance: Guidance,
    mission: Array[Segment],
    core: Core,
    sensors: Sensors,
    command: Command,
    truth: Truth,
    seen: Extremes,
) -> None:
    home = plant.body.position
    armed = False
    flying = True
    while flying and plant.tick < MAX_DURATION * plant.rate:
        sense(plant, guidance, mission, sensors)
        setpoint = sensors.setpoint
        step_core(core, sensors, setpoint, command)
        deliver(plant, command)
        flying = advance(plant, setpoint, truth)

        velocity, acceleration = setpoint.velocity, setpoint.acceleration
        seen.speed_sq = max(seen.speed_sq, dot(velocity, velocity))
        seen.climb_speed = max(seen.climb_speed, velocity.z)
        seen.descent_speed = max(seen.descent_speed, -velocity.z)
        seen.acceleration_sq = max(seen.acceleration_sq, dot(acceleration, acceleration))
        seen.yaw_rate = max(seen.yaw_rate, abs(setpoint.yaw_rate))
        if setpoint.mode == Mode.MISSION and velocity.z < -0.6:
            seen.depth = max(seen.depth, -setpoint.position.z)
        offset = horizontal(truth.position - home)
        seen.radius_sq = max(seen.radius_sq, dot(offset, offset))
        seen.height = max(seen.height, truth.position.z)
        error = truth.position - truth.reference
        seen.error_sq = max(seen.error_sq, dot(error, error))
        if plant.ground.touching and not truth.on_ground and truth.velocity.z < 0.0:
            speed_sq = dot(truth.velocity, truth.velocity)
            seen.touchdown_speed_sq = max(seen.touchdown_speed_sq, speed_sq)
        if armed and truth.command.mode == Mode.DISARMED:
            seen.stop_height = max(seen.stop_height, lowest_gap(plant.ground, plant.body))
        armed = truth.command.mode != Mode.DISARMED


def watch(scenario):
    """Return the summary, the extremes and the last truth of a flight with the Python core."""
    stepper = Stepper(scenario, plan_mission(scenario))
    seen = Extremes()
    core = PythonCore(scenario).core
    state = stepper.plant, stepper.guidance, stepper.mission, core
    compiled(_fly)(*state, stepper.sensors, Command(), stepper.truth, seen)
    summary = summarize(stepper.plant, scenario, math.inf, f"not over in {MAX_DURATION} s")
    return summary, seen, stepper.truth
