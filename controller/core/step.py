"""The flight core as one function: from its state, the sensors and a setpoint to a command."""

from typing import Annotated

from rotorloop.bus.messages import AttitudeSetpoint, Command, Failsafe, Mode, Sensors, Setpoint
from rotorloop.controller.core.allocation import allocate
from rotorloop.controller.core.attitude_law import attitude_law
from rotorloop.controller.core.compensated_law import compensated_law
from rotorloop.controller.core.compensation import (
    Compensator,
    init_motor_model,
    lag_compensation,
    reset_observers_on_ground,
    step_motor_model,
    update_observers,
)
from rotorloop.controller.core.estimation.estimator import estimate
from rotorloop.controller.core.estimation.inertial import Estimator
from rotorloop.controller.core.land_detector import is_near_ground, is_standing, reset_land_detector
from rotorloop.controller.core.modes import Modes, choose_mode
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import Desired, position_law
from rotorloop.controller.core.state import State
from rotorloop.controller.core.supply import Supply, command_for, read_battery
from rotorloop.geometry.rotation import IDENTITY, Quat, body_z
from rotorloop.geometry.vector import ZERO, Vec3, norm
from rotorloop.kernels.jit import kernel, shared_kernel
from rotorloop.kernels.structs import Struct, clear

_MAX_FINITE_DEMAND = 1e18  # a larger demand counts as infinite


class Demand(Struct):
    """What a control law asks of the rotors."""

    thrust: Annotated[float, "N; along body z"]
    moment: Annotated[Vec3, "N m; body"]


class Core(Struct):
    """The flight core's whole state. Before the first tick, all but `parameters` is zero."""

    parameters: Parameters
    running: bool
    demand: Demand
    thrust: float  # m/s^2; the control law's last demand
    desired_attitude: Quat
    desired_rate: Vec3  # rad/s, in the desired body frame
    saturated: bool
    modes: Modes
    supply: Supply
    compensator: Compensator
    estimator: Estimator


@shared_kernel
def step_core(core: Core, sensors: Sensors, setpoint: Setpoint, command: Command) -> None:
    """Run one control tick with the built-in control law, and fill in `command`."""
    if begin_tick(core, sensors, setpoint):
        _run_control_law(core)
    end_tick(core, sensors, command)


@shared_kernel
def begin_tick(core: Core, sensors: Sensors, setpoint: Setpoint) -> bool:
    """Estimate the state and choose the mode. True if a control law must now set `demand`."""
    p, modes = core.parameters, core.modes
    read_battery(p, core.supply, sensors.battery)
    if not core.running:
        core.running = True
        # A flight starts with arming, unless the core takes over a vehicle that is already flying.
        modes.land.grounded = not Mode.MISSION <= setpoint.mode <= Mode.LAND
        core.estimator.state.attitude = IDENTITY
        init_motor_model(p, core.compensator, modes.land.grounded)
        reset_land_detector(p, modes.land, core.estimator.state, setpoint)
    if setpoint.gains.present:
        p.gains.position, p.gains.velocity = setpoint.gains.position, setpoint.gains.velocity
        p.gains.attitude, p.gains.rate = setpoint.gains.attitude, setpoint.gains.rate
    e = core.estimator
    e.standing = p.has_ground and is_standing(modes.land) and is_near_ground(p, e)
    e.at_rest = e.standing and modes.mode == Mode.DISARMED
    estimate(p, core.estimator, sensors)
    choose_mode(p, modes, core.estimator, core.supply, setpoint, core.thrust)
    core.desired_attitude = core.estimator.state.attitude
    core.desired_rate = ZERO
    return modes.mode != Mode.DISARMED


@kernel
def _run_control_law(core: Core) -> None:
    """Set `demand` by the built-in position and attitude laws."""
    p, modes, compensator = core.parameters, core.modes, core.compensator
    state, setpoint = core.estimator.state, modes.setpoint
    if p.compensation:
        land = modes.land
        if land.grounded:
            reset_observers_on_ground(compensator, state)
        forces = update_observers(p, compensator, state, land.grounded or land.contact)
        if setpoint.attitude.present:
            desired = _follow_attitude(p, state, setpoint.attitude)
        else:
            desired = compensated_law(p, state, setpoint, forces, land.max_tilt_tangent)
    elif setpoint.attitude.present:
        desired = _follow_attitude(p, state, setpoint.attitude)
    else:
        desired = position_law(p, state, setpoint)
    core.desired_attitude, core.desired_rate = desired.attitude, desired.angular_velocity
    core.demand.thrust = p.mass * desired.thrust
    core.demand.moment = attitude_law(p, state, desired, compensator.angular_disturbance)


@kernel
def _follow_attitude(p: Parameters, state: State, target: AttitudeSetpoint) -> Desired:
    """Return `target` in place of a position law's output, with the weight along b3 as thrust."""
    thrust = max(p.gravity * body_z(state.attitude).z, 0.0)
    return Desired(thrust, target.orientation, target.angular_velocity, target.angular_acceleration)


@shared_kernel
def end_tick(core: Core, sensors: Sensors, command: Command) -> None:
    """Allocate `demand` to the motors, and fill in `command`."""
    p, modes, demand = core.parameters, core.modes, core.demand
    # `not x < limit` is true for a NaN too.
    if (
        modes.mode != Mode.DISARMED
        and not abs(demand.thrust) + norm(demand.moment) < _MAX_FINITE_DEMAND
    ):
        modes.mode = Mode.DISARMED
        modes.failsafe = Failsafe.NOT_FINITE
        modes.landed = True
    clear(command)
    command.t, command.tick = sensors.t, sensors.tick
    command.mode, command.failsafe = modes.mode, modes.failsafe
    if modes.mode == Mode.DISARMED:
        core.saturated = False
        core.compensator.observers_running = False
    else:
        spool = modes.land.spool
        thrust, moment = spool * demand.thrust, spool * demand.moment
        command.thrust, command.moment = thrust, moment
        if p.compensation:
            thrust, moment = lag_compensation(p, core.compensator, thrust, moment)
        core.saturated = allocate(p.rotors, thrust, moment, command.motors)
        for i in range(4):
            command.motors[i] = command_for(p, core.supply, command.motors[i])
    core.thrust = 0.0 if modes.mode == Mode.DISARMED else demand.thrust / p.mass
    if p.compensation:
        # Replayed sensors do not respond to this core's commands. The motor model gets the logged
        # command then, or the observers would wind up.
        replayed = sensors.replayed
        acting = replayed.command if replayed.present else command
        step_motor_model(p, core.compensator, core.supply, acting)
