"""The inner loop: from a user's law's latest answer to a thrust and a moment, at every tick.

It uses the gains `attitude` and `rate`, and none of the built-in controller's compensation.
"""

from enum import IntEnum

from rotorloop.controller.core.attitude_law import attitude_law
from rotorloop.controller.core.compensated_law import limit_force, tilt_first
from rotorloop.controller.core.position_law import Desired, WithDerivatives, point_thrust
from rotorloop.controller.core.step import Core
from rotorloop.geometry.rotation import Quat, body_z
from rotorloop.geometry.vector import E3, ZERO, Vec3, apply, cross, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct


class Level(IntEnum):
    """What a law's answer asks for."""

    MOMENT = 0
    RATES = 1
    ATTITUDE = 2
    ACCELERATION = 3


class Answer(Struct):
    """A law's answer, which holds until its next one."""

    level: int  # a Level
    thrust: float  # N; not used with an acceleration
    vector: Vec3  # the moment, the body rates or the acceleration
    attitude: Quat


@kernel
def run_inner_loop(core: Core, answer: Answer) -> None:
    """Set `core.demand` so as to follow `answer`. Call it between `begin_tick` and `end_tick`."""
    p, state, demand = core.parameters, core.estimator.state, core.demand
    demand.thrust = answer.thrust
    if answer.level == Level.MOMENT:
        demand.moment = answer.vector
        return
    if answer.level == Level.RATES:
        w = state.angular_velocity
        core.desired_rate = answer.vector
        acceleration = p.gains.rate * (answer.vector - w)
        demand.moment = cross(w, apply(p.inertia, w)) + apply(p.inertia, acceleration)
        return
    desired = Desired(0.0, answer.attitude, ZERO, ZERO)
    if answer.level == Level.ACCELERATION:
        desired = _point_acceleration(core, answer.vector)
        demand.thrust = p.mass * desired.thrust
    core.desired_attitude, core.desired_rate = desired.attitude, desired.angular_velocity
    demand.moment = attitude_law(p, state, desired, ZERO)


@kernel
def _point_acceleration(core: Core, acceleration: Vec3) -> Desired:
    """Return the thrust and attitude that give `acceleration`, within the limits on both."""
    p, state, modes = core.parameters, core.estimator.state, core.modes
    force, _ = limit_force(p, acceleration + p.gravity * E3, 0.0, modes.land.max_tilt_tangent)
    # The limits could hide a NaN or an infinity, which must end the flight.
    thrust = dot(force, body_z(state.attitude)) + dot(ZERO, acceleration)
    desired = point_thrust(thrust, WithDerivatives(force, ZERO, ZERO), state, modes.setpoint)
    return tilt_first(p, state, desired)
