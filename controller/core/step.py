"""The flight core as one function: from its state, the sensors and a setpoint to a command."""

import math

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
from rotorloop.controller.core.position_law import Desired, Surroundings, position_law
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.layout import Struct, clear
from rotorloop.geometry.rotation import IDENTITY, Quat, body_z
from rotorloop.geometry.vector import ZERO, Vec3, dot

_HUGE = 1e30


class Core(Struct):
    """Zeroed but for `parameters`, it is ready for its first tick."""

    parameters: Parameters
    running: bool
    thrust: float  # m/s^2; the last demand
    desired_attitude: Quat
    saturated: bool
    modes: Modes
    compensator: Compensator
    estimator: Estimator


@kernel
def step_core(core: Core, sensors: Sensors, setpoint: Setpoint, command: Command) -> None:
    p, modes = core.parameters, core.modes
    if not core.running:
        core.running, modes.grounded = True, p.starts_on_ground
        core.estimator.state.attitude = IDENTITY
        start_motors(p, core.compensator)
    estimate(p, core.estimator, sensors)
    choose_mode(p, modes, core.estimator, setpoint, core.thrust)

    clear(command)
    if modes.mode == Mode.DISARMED:
        core.thrust, core.saturated, core.compensator.running = 0.0, False, False
        core.desired_attitude = core.estimator.state.attitude
    else:
        _control(core, command)
    if not (abs(command.thrust) < _HUGE and math.sqrt(dot(command.moment, command.moment)) < _HUGE):
        clear(command)
        modes.mode, modes.failsafe, modes.landed = Mode.DISARMED, Failsafe.NOT_FINITE, True
    command.t, command.tick = sensors.t, sensors.tick
    command.mode, command.failsafe = modes.mode, modes.failsafe
    if p.compensation:
        track_motors(p, core.compensator, command)


@kernel
def _control(core: Core, command: Command) -> None:
    p, modes, compensator = core.parameters, core.modes, core.compensator
    state, setpoint = core.estimator.state, modes.setpoint
    on_ground = modes.grounded or modes.stalled
    air = Surroundings(0.0, 0.0, ZERO, 0.0)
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
    spool = min(modes.armed_time / SPOOL_TIME, 1.0) if modes.grounded else 1.0
    core.thrust, core.desired_attitude = spool * desired.thrust, desired.attitude
    command.thrust = p.mass * core.thrust
    command.moment = spool * attitude_law(
        p, state, desired, compensator.unknown_angular_acceleration
    )

    thrust, moment = _for_motors(core, command)
    core.saturated = allocate(p.rotors, thrust, moment, command.motors) and not p.rotors.ideal


@kernel
def _for_motors(core: Core, command: Command) -> tuple[float, Vec3]:
    p = core.parameters
    if p.compensation and not p.rotors.ideal:
        return overdrive(p, core.compensator, command.thrust, command.moment)
    return command.thrust, command.moment
