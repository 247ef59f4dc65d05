"""The loads on the body from four motors and rotors, and from its own drag."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import E3, ZERO, Vec3, clamp, cross, dot, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.rotor import Blades, RotorLoads, rotor_loads
from rotorloop.scenario.motor import speed_at


class RotorModel(IntEnum):
    """The choices of `plant.rotors`."""

    BLADE_ELEMENT = 0
    QUADRATIC = 1
    IDEAL = 2


class Rotor(Struct):
    """The position and the state of one rotor with its motor."""

    hub: Vec3  # m, body; from the centre of mass
    axis: Vec3  # the unit vector along its thrust
    spin: float  # 1 for counter-clockwise from above, else -1
    speed_factor: float  # the fraction of the commanded speed that it reaches; 1 without a fault
    speed: float  # rad/s
    induced_velocity: float  # m/s; from the last step, as the next step's initial guess


class Airframe(Struct):
    """The four rotors, and the aerodynamic and motor parameters of the vehicle."""

    model: int  # a RotorModel
    rotors: Annotated[Array[Rotor], 4]
    blades: Blades
    thrust_coefficient: float  # N s^2; for the quadratic model
    torque_coefficient: float  # N m s^2
    rotor_drag: float  # N s^2/m
    rotor_inertia: float  # kg m^2
    body_drag: Vec3  # kg/m; rho Cd A / 2
    descent_drag: float  # kg/m; added along z while the air comes from below
    max_speed: float  # rad/s
    dead_band: float  # of the throttle curve
    curvature: float
    decay_up: float  # the fraction of a speed error that is left after half a step, speeding up
    decay_down: float  # the same, slowing down
    ground_effect: bool

    density_ratio: float  # the air's density here, over the one in the coefficients above
    supply: float  # the battery's voltage over `motor.voltage`; 1 on an ideal supply
    shaft_power: float  # W; of all rotors against the air, in the last step


class Airflow(NamedTuple):
    """The body's motion through the air, in the body frame, at the midpoint of the step."""

    airspeed: Vec3  # m/s
    angular_velocity: Vec3  # rad/s
    up: Vec3  # the world's z axis
    height: float  # m


class Wrench(NamedTuple):
    """A force and a moment."""

    force: Vec3  # N, body
    moment: Vec3  # N m, body


@kernel
def step_airframe(airframe: Airframe, command: Command, airflow: Airflow, h: float) -> Wrench:
    """Advance the motors by `h`, and return the loads at the midpoint of the step."""
    if airframe.model == RotorModel.IDEAL:
        for i in range(4):
            airframe.rotors[i].speed = airframe.max_speed * clamp(command.motors[i], 0.0, 1.0)
        return Wrench(command.thrust * E3, command.moment)

    force = moment = ZERO
    net_speed = net_speed_change = ZERO  # rad/s; sums of the rotors' angular velocities
    shaft_power = 0.0
    for i in range(4):
        rotor = airframe.rotors[i]
        drive = airframe.supply * clamp(command.motors[i], 0.0, 1.0)
        target = (
            rotor.speed_factor
            * airframe.max_speed
            * speed_at(drive, airframe.dead_band, airframe.curvature)
        )
        decay = airframe.decay_up if target > rotor.speed else airframe.decay_down
        mid_speed = target + decay * (rotor.speed - target)
        end_speed = target + decay * (mid_speed - target)
        net_speed += (rotor.spin * mid_speed) * rotor.axis
        net_speed_change += (rotor.spin * (end_speed - rotor.speed)) * rotor.axis
        rotor.speed = end_speed if end_speed > 1e-9 else 0.0  # a decaying speed ends at exactly 0

        if airframe.model == RotorModel.QUADRATIC:
            rotor_force = (airframe.thrust_coefficient * mid_speed * mid_speed) * rotor.axis
            torque = airframe.torque_coefficient * mid_speed * mid_speed
            rolling = ZERO
        else:
            rotor_force, torque, rolling = _blade_element_loads(airframe, rotor, mid_speed, airflow)
        force += rotor_force
        moment += cross(rotor.hub, rotor_force) + rotor.spin * (rolling - torque * rotor.axis)
        shaft_power += max(torque, 0.0) * mid_speed  # a windmilling rotor charges nothing

    # The reaction to the change in the rotors' angular momentum, and their gyroscopic moment.
    reaction = airframe.rotor_inertia * (
        (1.0 / h) * net_speed_change + cross(airflow.angular_velocity, net_speed)
    )
    airspeed = airflow.airspeed
    drag = airframe.body_drag * airspeed + airframe.descent_drag * min(airspeed.z, 0.0) * E3
    density = airframe.density_ratio  # every load of the air is proportional to it
    airframe.shaft_power = density * shaft_power
    return Wrench(density * (force - norm(airspeed) * drag), density * moment - reaction)


@kernel
def _blade_element_loads(
    airframe: Airframe, rotor: Rotor, speed: float, airflow: Airflow
) -> tuple[Vec3, float, Vec3]:
    """Return the force, the shaft torque and the rolling moment at one hub, in its own airflow."""
    flow = airflow.airspeed + cross(airflow.angular_velocity, rotor.hub)
    axial = dot(flow, rotor.axis)
    edgewise = flow - axial * rotor.axis
    edgewise_sq = dot(edgewise, edgewise)
    loads = rotor_loads(airframe.blades, speed, edgewise_sq, axial, rotor.induced_velocity)
    rotor.induced_velocity = loads.induced_velocity
    thrust = loads.thrust
    if airframe.ground_effect:
        height = airflow.height + dot(airflow.up, rotor.hub)
        thrust *= _ground_effect_factor(loads, edgewise_sq, height, airframe.blades.radius)
    drag = loads.hub_drag + airframe.rotor_drag * speed
    return thrust * rotor.axis - drag * edgewise, loads.torque, loads.rolling * edgewise


@kernel
def _ground_effect_factor(
    loads: RotorLoads, edgewise_sq: float, height: float, radius: float
) -> float:
    """Return Cheeseman and Bennett's thrust factor, for a disc one radius above the feet."""
    z = max(height, 0.0) + radius
    induced_sq = loads.induced_velocity * loads.induced_velocity
    numerator = 16.0 * z * z * (induced_sq + edgewise_sq) + 1e-30
    return numerator / (numerator - radius * radius * induced_sq)
