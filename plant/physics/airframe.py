"""The loads on the body from four motors and rotors, and from its own drag."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import E3, ZERO, Vec3, clamp, cross, dot, horizontal, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.rotor import Blades, RotorLoads, rotor_loads


class RotorModel(IntEnum):
    BLADE_ELEMENT = 0
    QUADRATIC = 1
    IDEAL = 2


class Rotor(Struct):
    hub: Vec3  # m, body
    spin: float  # 1 for counter-clockwise from above, else -1
    health: float  # the share of the commanded speed that the motor reaches
    speed: float  # rad/s
    induced: float  # m/s; from the last step, to start the next solve


class Airframe(Struct):
    model: int
    rotors: Annotated[Array[Rotor], 4]
    blades: Blades
    thrust_coefficient: float  # N s^2; for the quadratic model
    torque_coefficient: float  # N m s^2
    rotor_drag: float  # N s^2/m
    rotor_inertia: float  # kg m^2
    body_drag: Vec3  # kg/m; rho Cd A / 2
    descent_drag: float  # kg/m; added along z while the air comes from below
    max_speed: float  # rad/s
    decay_up: float  # the share of a speed error that is left after half a step
    decay_down: float
    ground_effect: bool


class Airflow(NamedTuple):
    """The body in the air, in its own frame, halfway through the step."""

    airspeed: Vec3  # m/s
    angular_velocity: Vec3  # rad/s
    up: Vec3  # the world's z
    height: float  # m


class Wrench(NamedTuple):
    force: Vec3  # N, body
    moment: Vec3  # N m, body


@kernel
def step_airframe(airframe: Airframe, command: Command, around: Airflow, h: float) -> Wrench:
    """Advance the motors by `h`, and give the loads halfway through."""
    if airframe.model == RotorModel.IDEAL:
        for i in range(4):
            airframe.rotors[i].speed = airframe.max_speed * clamp(command.motors[i], 0.0, 1.0)
        return Wrench(command.thrust * E3, command.moment)

    force = moment = ZERO
    spin_sum = spin_change = 0.0
    for i in range(4):
        rotor = airframe.rotors[i]
        target = rotor.health * airframe.max_speed * clamp(command.motors[i], 0.0, 1.0)
        decay = airframe.decay_up if target > rotor.speed else airframe.decay_down
        speed = target + decay * (rotor.speed - target)
        final = target + decay * (speed - target)
        spin_sum += rotor.spin * speed
        spin_change += rotor.spin * (final - rotor.speed)
        rotor.speed = final if final > 1e-9 else 0.0

        if airframe.model == RotorModel.QUADRATIC:
            push = Vec3(0.0, 0.0, airframe.thrust_coefficient * speed * speed)
            twist = Vec3(0.0, 0.0, -rotor.spin * airframe.torque_coefficient * speed * speed)
        else:
            push, twist = _in_air(airframe, rotor, speed, around)
        force += push
        moment += cross(rotor.hub, push) + twist

    # The rotors' own angular momentum: the body pays for its change and for turning it.
    moment -= airframe.rotor_inertia * (
        (spin_change / h) * E3 + spin_sum * cross(around.angular_velocity, E3)
    )
    air = around.airspeed
    drag = airframe.body_drag * air + airframe.descent_drag * min(air.z, 0.0) * E3
    return Wrench(force - norm(air) * drag, moment)


@kernel
def _in_air(airframe: Airframe, rotor: Rotor, speed: float, around: Airflow) -> Wrench:
    """The loads at one hub, in that hub's own airflow."""
    flow = around.airspeed + cross(around.angular_velocity, rotor.hub)
    edgewise = horizontal(flow)
    edgewise2 = dot(edgewise, edgewise)
    loads = rotor_loads(airframe.blades, speed, edgewise2, flow.z, rotor.induced)
    rotor.induced = loads.induced
    thrust = loads.thrust
    if airframe.ground_effect:
        height = around.height + dot(around.up, rotor.hub)
        thrust *= _ground_effect(loads, edgewise2, height, airframe.blades.radius)
    drag = loads.hub + airframe.rotor_drag * speed
    return Wrench(
        Vec3(-drag * flow.x, -drag * flow.y, thrust),
        rotor.spin * Vec3(loads.rolling * flow.x, loads.rolling * flow.y, -loads.torque),
    )


@kernel
def _ground_effect(loads: RotorLoads, edgewise2: float, height: float, radius: float) -> float:
    """Cheeseman and Bennett's gain in thrust, for a disc one radius above the feet."""
    z, induced2 = max(height, 0.0) + radius, loads.induced * loads.induced
    free = 16.0 * z * z * (induced2 + edgewise2) + 1e-30
    return free / (free - radius * radius * induced2)
