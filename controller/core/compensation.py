"""What the plain law lacks: models of the motors and the air, and observers for all the rest.

The observers compare the motion with what the modelled rotors really give, not with the demand,
so saturation does not wind them up.
"""

from typing import Annotated

from rotorloop.bus.messages import Command
from rotorloop.controller.core.allocation import rotor_wrench
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.position_law import ForceEstimate
from rotorloop.controller.core.state import State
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

_MOST_FORCE, _MOST_TREND = 1.0, 0.1  # of gravity


class Compensator(Struct):
    speeds: Annotated[Array[float], 4]  # of the rotors, as fractions, once the last command acts
    thrust: float  # m/s^2; what they give now
    moment: Vec3  # N m
    running: bool
    velocity: Vec3  # m/s; where the model expects it to be
    angular_velocity: Vec3  # rad/s
    unknown_acceleration: Vec3  # m/s^2, world
    trend: Vec3  # m/s^2; how far that lags behind a force that keeps changing
    unknown_angular_acceleration: Vec3  # rad/s^2, body


@kernel
def start_motors(p: Parameters, c: Compensator) -> None:
    for i in range(4):
        c.speeds[i] = p.rotors.first_command
    c.thrust = 0.0 if p.starts_on_ground else p.gravity


@kernel
def track_motors(p: Parameters, c: Compensator, command: Command) -> None:
    """Run the motors' model over the tick that `command` is for."""
    thrust, moment, rotors = command.thrust, command.moment, p.rotors
    if not rotors.ideal:
        reaction = 0.0
        for i in range(4):
            gap = command.motors[i] - c.speeds[i]
            change = gap * (rotors.rise if gap > 0.0 else rotors.fall)
            c.speeds[i] += change
            reaction += -change if i < 2 else change
        thrust, moment = rotor_wrench(rotors, c.speeds)
        moment += rotors.reaction * reaction * E3
    c.thrust += rotors.delay_blend * (thrust / p.mass - c.thrust)
    c.moment += rotors.delay_blend * (moment - c.moment)


@kernel
def overdrive(p: Parameters, c: Compensator, thrust: float, moment: Vec3) -> tuple[float, Vec3]:
    """What to ask of the motors so that they reach `thrust` and `moment` sooner."""
    given, turning = rotor_wrench(p.rotors, c.speeds)
    return (
        given + p.rotors.thrust_boost * (thrust - given),
        turning + p.rotors.moment_boost * (moment - turning),
    )


@kernel
def observe_forces(p: Parameters, c: Compensator, state: State, on_ground: bool) -> ForceEstimate:
    """Update both observers. Each is critically damped, with both poles at its gain."""
    if not c.running:
        c.running, c.velocity, c.angular_velocity = True, state.velocity, state.angular_velocity
        c.unknown_acceleration = c.trend = c.unknown_angular_acceleration = ZERO
    dt, v, w, d = p.period, state.velocity, state.angular_velocity, p.drag
    b3, speed = body_z(state.attitude), norm(v)
    climb = dot(v, b3)
    edgewise2 = speed * speed - climb * climb
    drag = d.linear + d.quadratic * speed  # in every direction; `axial` makes up the difference
    axial = (drag - d.axial_linear - d.axial_quadratic * speed) * climb
    axial += d.lift * edgewise2 / (1.0 + d.lift_fade * edgewise2)

    gain, surprise = p.gains.force_observer, v - c.velocity
    unknown = c.unknown_acceleration + dt * gain * gain * surprise
    if on_ground:  # the ground's push and grip are not to be learnt, but extra weight is
        unknown = Vec3(c.unknown_acceleration.x, c.unknown_acceleration.y, unknown.z)
    unknown *= norm_limit_factor(unknown, _MOST_FORCE * p.gravity)
    acceleration = (c.thrust + axial) * b3 - drag * v - p.gravity * E3 + unknown
    c.unknown_acceleration = unknown
    c.velocity += dt * (acceleration + 2.0 * gain * surprise)
    c.trend += dt * gain * ((ZERO if on_ground else 2.0 * gain * surprise) - c.trend)
    c.trend *= norm_limit_factor(c.trend, _MOST_TREND * p.gravity)

    gain, surprise = p.gains.moment_observer, w - c.angular_velocity
    if not on_ground:
        c.unknown_angular_acceleration = _within_reach(
            p, c.unknown_angular_acceleration + dt * gain * gain * surprise
        )
    turning = apply(p.inverse_inertia, c.moment - cross(w, apply(p.inertia, w)))
    c.angular_velocity += dt * (turning + c.unknown_angular_acceleration + 2.0 * gain * surprise)
    unknown_rate = 0.5 * p.gains.force_observer * c.trend  # it lags by 2 / gain
    return ForceEstimate(drag, axial, unknown + c.trend, unknown_rate, c.thrust)


@kernel
def stand(c: Compensator, state: State) -> None:
    """On the ground: forget everything but weight that the rotors have failed to lift."""
    if c.unknown_acceleration.z >= 0.0:
        c.velocity = Vec3(state.velocity.x, state.velocity.y, max(c.velocity.z, state.velocity.z))
    c.unknown_acceleration = min(c.unknown_acceleration.z, 0.0) * E3
    c.unknown_angular_acceleration = ZERO


@kernel
def _within_reach(p: Parameters, angular_acceleration: Vec3) -> Vec3:
    """No more than the rotors could cancel."""
    r = p.rotors
    if r.ideal:
        return angular_acceleration
    lean, turn = 2.0 * r.max_thrust * r.reach, 2.0 * r.max_thrust * r.torque_ratio
    m = apply(p.inertia, angular_acceleration)
    limited = Vec3(clamp(m.x, -lean, lean), clamp(m.y, -lean, lean), clamp(m.z, -turn, turn))
    return apply(p.inverse_inertia, limited)
