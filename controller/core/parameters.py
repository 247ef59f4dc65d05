"""The flight core's parameters, set at start-up. Forces are per unit mass unless they are in N."""

from rotorloop.controller.core.filter_parameters import Filter, StatePrior
from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Struct


class Gains(Struct):
    """The gains of the control laws and observers, in 1/s, with the thesis's symbols."""

    position: Vec3  # B
    velocity: Vec3  # D / m
    attitude: Vec3  # P
    rate: Vec3  # J^-1 F
    force_observer: float
    moment_observer: float


class Limits(Struct):
    """The limits that the compensated law keeps to."""

    tilt_tangent: float
    speed: float  # m/s
    acceleration: float  # m/s^2
    yaw_rate: float  # rad/s
    thrust: float  # m/s^2
    vertical_thrust: float  # m/s^2; the rest of the thrust is left for steering


class Rotors(Struct):
    """The controller's model of the rotors and their motors."""

    max_thrust: float  # N; of one rotor at a command of 1
    lowest_thrust: float  # while armed, as a fraction of that; negative if the rotors can reverse
    highest_thrust: float
    moment_arm: float  # m; from the centre to a rotor, along body x or y
    torque_ratio: float  # m; shaft torque over thrust
    spin_up_fraction: float  # how much of a step up in speed a motor covers in one tick
    spin_down_fraction: float  # the same for a step down
    reaction_moment: float  # N m; about z, from changing a rotor's speed by its maximum in a tick
    thrust_lead_gain: float  # lag compensation multiplies a change in demand by this
    moment_lead_gain: Vec3  # the same for each axis of the moment
    residual_lag: float  # s; the motors' lag after that compensation, plus the command delay
    delay_fraction: float  # how much of a step the delay, as a first-order lag, covers in one tick


class Drag(Struct):
    """The aerodynamic force in the body frame, linearised about hover."""

    linear: float  # 1/s; in the rotors' plane
    quadratic: float  # 1/m
    axial_linear: float  # 1/s; along the rotors' axis
    axial_quadratic: float  # 1/m
    lift: float  # 1/m; translational lift: thrust gained per edgewise speed squared
    lift_fade: float  # s^2/m^2; how that lift levels off with speed


class Landing(Struct):
    """The speeds of a descent, and the heights at which it slows down."""

    descent_speed: float  # m/s
    approach_height: float  # m
    approach_speed: float  # m/s
    flare_height: float  # m
    landing_speed: float  # m/s


class Failsafes(Struct):
    """The thresholds at which the failsafes trigger."""

    fence_radius: float  # m
    fence_ceiling: float  # m
    crash_acceleration: float  # m/s^2; the specific force of a shock


class Parameters(Struct):
    """All the parameters of the flight core."""

    period: float  # s; one control tick
    gravity: float  # m/s^2
    mass: float  # kg
    inertia: Mat3  # kg m^2
    inverse_inertia: Mat3
    home: Vec3  # m; the start position, which centres the geofence
    has_ground: bool
    compensation: bool
    gains: Gains
    limits: Limits
    rotors: Rotors
    drag: Drag
    filter: Filter
    prior: StatePrior
    landing: Landing
    unaided_landing: Landing  # without the position sensor, and so without its drift
    failsafes: Failsafes
