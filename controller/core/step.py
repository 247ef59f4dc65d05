"""The flight core as one function: from its state, the sensors and a setpoint to a command."""

from typing import Annotated

from rotorloop.bus.messages import Command, Failsafe, Mode, Sensors, Setpoint
from rotorloop.controller.core.allocation import allocate
from rotorloop.controller.core.attitude_law import attitude_law, tilt_first
from rotorloop.controller.core.compensation import (
    Compensator,
    observe_forces,
    overdrive,
    stand,
    start_motors,
    track_motors,
)
from rotorloop.controller.core.estimator import estimate
from rotorloop.controller.core.inertial import Estimator
from rotorloop.controller.core.modes import SPOOL_TIME, Modes, choose_mode
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import Desired, ForceEstimate, position_law
from rotorloop.geometry.rotation import IDENTITY, Quat, body_z
from rotorloop.geometry.vector import ZERO, Vec3, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct, clear

_HUGE = 1e18


class Demand(Struct):
    """What a control law asks of the rotors."""

    thrust: Annotated[float, "N; along body z"]
    moment: Annotated[Vec3, "N m; body"]


class Core(Struct):
    """Zeroed but for `parameters`, it is ready for its first tick."""

    parameters: Parameters
    running: bool
    demand: Demand
    thrust: float  # m/s^2; what the last command asked for
    desired_attitude: Quat
    desired_rate: Vec3  # rad/s, in the desired body frame
    saturated: bool
    modes: Modes
    compensator: Compensator
    estimator: Estimator


@kernel
def step_core(core: Core, sensors: Sensors, setpoint: Setpoint, command: Command) -> None:
    if begin_tick(core, sensors, setpoint):
        _law(core)
    end_tick(core, sensors, command)


@kernel
def begin_tick(core: Core, sensors: Sensors, setpoint: Setpoint) -> bool:
    """Estimate the state and choose the mode. True if a control law must now set `demand`."""
    p, modes = core.parameters, core.modes
    if not core.running:
        core.running, modes.grounded = True, p.starts_on_ground
        core.estimator.state.attitude = IDENTITY
        start_motors(p, core.compensator)
    if setpoint.gains.present:
        p.gains.position, p.gains.velocity = setpoint.gains.position, setpoint.gains.velocity
        p.gains.attitude, p.gains.rate = setpoint.gains.attitude, setpoint.gains.rate
    estimate(p, core.estimator, sensors)
    choose_mode(p, modes, core.estimator, setpoint, core.thrust)
    core.desired_attitude, core.desired_rate = core.estimator.state.attitude, ZERO
    return modes.mode != Mode.DISARMED


@kernel
def _law(core: Core) -> None:
    p, modes, compensator = core.parameters, core.modes, core.compensator
    state, setpoint = core.estimator.state, modes.setpoint
    on_ground = modes.grounded or modes.stalled
    air = ForceEstimate(0.0, 0.0, ZERO, ZERO, 0.0)
    if p.compensation:
        if modes.grounded:
            stand(compensator, state)
        air = observe_forces(p, compensator, state, on_ground)

    if setpoint.attitude.present:
        wanted = setpoint.attitude
        thrust = max(p.gravity * body_z(state.attitude).z, 0.0)
        desired = Desired(
            thrust, wanted.orientation, wanted.angular_velocity, wanted.angular_acceleration
        )
    else:
        desired = position_law(p, state, setpoint, air, on_ground)
        if p.compensation:
            desired = tilt_first(p, state, desired)
    core.desired_attitude, core.desired_rate = desired.attitude, desired.angular_velocity
    core.demand.thrust = p.mass * desired.thrust
    core.demand.moment = attitude_law(p, state, desired, compensator.unknown_angular_acceleration)


@kernel
def end_tick(core: Core, sensors: Sensors, command: Command) -> None:
    """Share `demand` among the motors."""
    p, modes, demand = core.parameters, core.modes, core.demand
    if modes.mode != Mode.DISARMED and not abs(demand.thrust) + norm(demand.moment) < _HUGE:
        modes.mode, modes.failsafe, modes.landed = Mode.DISARMED, Failsafe.NOT_FINITE, True
    clear(command)
    command.t, command.tick = sensors.t, sensors.tick
    command.mode, command.failsafe = modes.mode, modes.failsafe
    if modes.mode == Mode.DISARMED:
        core.saturated = core.compensator.running = False
    else:
        spool = min(modes.armed_time / SPOOL_TIME, 1.0) if modes.grounded else 1.0
        thrust, moment = spool * demand.thrust, spool * demand.moment
        command.thrust, command.moment = thrust, moment
        if p.compensation and not p.rotors.ideal:
            thrust, moment = overdrive(p, core.compensator, thrust, moment)
        core.saturated = allocate(p.rotors, thrust, moment, command.motors) and not p.rotors.ideal
    core.thrust = command.thrust / p.mass
    if p.compensation:
        # Replayed sensors do not answer to this core's commands: its observers would wind up.
        replayed = sensors.replayed
        track_motors(p, core.compensator, replayed.command if replayed.present else command)
