"""The models behind compensation: the motors, the drag, and disturbance observers for the rest.

The observers compare the motion with the thrust and moment of the modelled rotors, not with the
demand, so saturation causes no windup.
"""

import math
from typing import Annotated, NamedTuple

from rotorloop.bus.messages import Command
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.controller.core.supply import Supply, speed_of
from rotorloop.geometry.rotation import body_z
from rotorloop.geometry.vector import (
    E3,
    ZERO,
    Vec3,
    apply,
    clamp,
    cross,
    dot,
    norm,
    norm_limit_factor,
)
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct

_MAX_DISTURBANCE = 3.0  # of gravity
_MAX_DISTURBANCE_TREND = 0.1  # of gravity


class Compensator(Struct):
    """The state of the motor model and of the two disturbance observers."""

    rotor_speeds: Annotated[Array[float], 4]  # fractions of the maximum, once the last command acts
    thrust: float  # m/s^2; what the modelled rotors give now
    moment: Vec3  # N m; likewise
    observers_running: bool
    predicted_velocity: Vec3  # m/s
    predicted_angular_velocity: Vec3  # rad/s
    disturbance: Vec3  # m/s^2, world
    disturbance_trend: Vec3  # m/s^2; how far that estimate lags behind a changing disturbance
    angular_disturbance: Vec3  # rad/s^2, body


class ForceEstimate(NamedTuple):
    """The terms of the model a = (thrust + axial) b3 - drag v + disturbance - g e3."""

    drag: float  # 1/s
    axial: float  # m/s^2; the aerodynamic force along the thrust axis, beyond `drag`
    disturbance: Vec3  # m/s^2, world
    disturbance_rate: Vec3  # m/s^3
    thrust: float  # m/s^2; what the modelled rotors give now


@kernel
def has_force_observer(p: Parameters) -> bool:
    """True if the control law removes a steady position error by itself."""
    return p.compensation and p.gains.force_observer > 0.0


@kernel
def init_motor_model(p: Parameters, c: Compensator, grounded: bool) -> None:
    """Start with the rotors stopped on the ground, and at hover speed in the air."""
    c.thrust = 0.0 if grounded else p.gravity
    for i in range(4):
        load = p.mass * c.thrust * p.rotors.each[i].per_thrust
        c.rotor_speeds[i] = math.sqrt(min(load, p.rotors.highest_thrust))


@kernel
def step_motor_model(p: Parameters, c: Compensator, supply: Supply, command: Command) -> None:
    """Advance the motor model over the tick that `command` is for."""
    rotors = p.rotors
    reaction = 0.0  # N m
    for i in range(4):
        error = speed_of(p, supply, command.motors[i]) - c.rotor_speeds[i]
        change = error * (rotors.spin_up_fraction if error > 0.0 else rotors.spin_down_fraction)
        c.rotor_speeds[i] += change
        reaction += change * rotors.each[i].reaction_moment
    thrust, moment = rotor_wrench(rotors, c.rotor_speeds)
    moment += reaction * E3
    c.thrust += rotors.delay_fraction * (thrust / p.mass - c.thrust)
    c.moment += rotors.delay_fraction * (moment - c.moment)


@kernel
def lag_compensation(
    p: Parameters, c: Compensator, thrust: float, moment: Vec3
) -> tuple[float, Vec3]:
    """Return the demand that makes the lagging motors reach `thrust` and `moment` sooner."""
    model_thrust, model_moment = rotor_wrench(p.rotors, c.rotor_speeds)
    return (
        model_thrust + p.rotors.thrust_lead_gain * (thrust - model_thrust),
        model_moment + p.rotors.moment_lead_gain * (moment - model_moment),
    )


@kernel
def update_observers(p: Parameters, c: Compensator, state: State, on_ground: bool) -> ForceEstimate:
    """Advance both disturbance observers by one tick, and return the estimated forces.

    Each observer is critically damped, with both poles at its gain.
    """
    if not c.observers_running:
        c.observers_running = True
        c.predicted_velocity = state.velocity
        c.predicted_angular_velocity = state.angular_velocity
        c.disturbance = c.disturbance_trend = c.angular_disturbance = ZERO
    forces = _update_force_observer(p, c, state, on_ground)
    _update_moment_observer(p, c, state, on_ground)
    return forces


@kernel
def _update_force_observer(
    p: Parameters, c: Compensator, state: State, on_ground: bool
) -> ForceEstimate:
    v = state.velocity
    b3 = body_z(state.attitude)

    # `drag` acts in every direction; `axial` corrects it along the thrust axis, and adds the lift.
    d = p.drag
    speed = norm(v)
    axial_speed = dot(v, b3)
    edgewise_speed2 = speed * speed - axial_speed * axial_speed
    drag = d.linear + d.quadratic * speed
    axial = (drag - d.axial_linear - d.axial_quadratic * speed) * axial_speed
    axial += d.lift * edgewise_speed2 / (1.0 + d.lift_fade * edgewise_speed2)

    dt = p.period
    gain = p.gains.force_observer
    innovation = v - c.predicted_velocity
    disturbance = c.disturbance + dt * gain * gain * innovation
    if on_ground:  # estimate extra weight, but not the ground's contact and friction forces
        disturbance = Vec3(c.disturbance.x, c.disturbance.y, disturbance.z)
    disturbance *= norm_limit_factor(disturbance, _MAX_DISTURBANCE * p.gravity)
    c.disturbance = disturbance
    acceleration = (c.thrust + axial) * b3 - drag * v - p.gravity * E3 + disturbance
    correction = 2.0 * gain * innovation
    c.predicted_velocity += dt * (acceleration + correction)

    trend = c.disturbance_trend
    trend += dt * gain * ((ZERO if on_ground else correction) - trend)
    trend *= norm_limit_factor(trend, _MAX_DISTURBANCE_TREND * p.gravity)
    c.disturbance_trend = trend
    disturbance_rate = 0.5 * gain * trend  # the estimate lags by 2 / gain seconds
    return ForceEstimate(drag, axial, disturbance + trend, disturbance_rate, c.thrust)


@kernel
def _update_moment_observer(p: Parameters, c: Compensator, state: State, on_ground: bool) -> None:
    w = state.angular_velocity
    dt = p.period
    gain = p.gains.moment_observer
    innovation = w - c.predicted_angular_velocity
    if not on_ground:
        c.angular_disturbance = _limit_to_control_authority(
            p, c.angular_disturbance + dt * gain * gain * innovation
        )
    acceleration = apply(p.inverse_inertia, c.moment - cross(w, apply(p.inertia, w)))
    c.predicted_angular_velocity += dt * (
        acceleration + c.angular_disturbance + 2.0 * gain * innovation
    )


@kernel
def reset_observers_on_ground(c: Compensator, state: State) -> None:
    """Clear the disturbance estimates, except for weight that the rotors have failed to lift."""
    if c.disturbance.z >= 0.0:
        v = state.velocity
        c.predicted_velocity = Vec3(v.x, v.y, max(c.predicted_velocity.z, v.z))
    c.disturbance = min(c.disturbance.z, 0.0) * E3
    c.angular_disturbance = ZERO


@kernel
def _limit_to_control_authority(p: Parameters, angular_acceleration: Vec3) -> Vec3:
    """Return `angular_acceleration`, limited on each axis to what the rotors could cancel."""
    limit = p.rotors.max_moment
    moment = apply(p.inertia, angular_acceleration)
    limited = Vec3(
        clamp(moment.x, -limit.x, limit.x),
        clamp(moment.y, -limit.y, limit.y),
        clamp(moment.z, -limit.z, limit.z),
    )
    return apply(p.inverse_inertia, limited)
