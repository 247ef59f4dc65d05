"""The flight core's parameters, set at start-up. Forces are per unit mass unless they are in N."""

from typing import Annotated

from rotorloop.controller.core.filter_parameters import Filter, StatePrior
from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Array, Struct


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


class RotorEffect(Struct):
    """One rotor's place in the frame. Its load is its thrust over that at `motor.max_speed`."""

    thrust: float  # N; along body z, at a load of 1
    moment: Vec3  # N m; likewise
    per_thrust: float  # 1/N; its load for a thrust without a moment
    per_moment: Vec3  # 1/(N m); its load for each moment alone
    reaction_moment: float  # N m; about z, from raising its speed by the maximum in one tick


class Rotors(Struct):
    """The controller's model of the rotors and of their motors' lag."""

    each: Annotated[Array[RotorEffect], 4]
    lowest_thrust: float  # the least load while armed; negative if the rotors can reverse
    highest_thrust: float  # with a battery, it follows the voltage
    reach: float  # m; from the centre of mass to the farthest hub
    max_moment: Vec3  # N m; about the most that the rotors can give about each axis
    spin_up_fraction: float  # how much of a step up in speed a motor covers in one tick
    spin_down_fraction: float  # the same for a step down
    thrust_lead_gain: float  # lag compensation multiplies a change in demand by this
    moment_lead_gain: Vec3  # the same for each axis of the moment
    residual_lag: float  # s; the motors' lag after that compensation, plus the command delay
    delay_fraction: float  # how much of a step the delay, as a first-order lag, covers in one tick


class Motors(Struct):
    """The controller's model of the throttle curve and of the battery."""

    dead_band: float
    curvature: float
    rated_voltage: float  # V; 0 for an ideal supply
    resistance: float  # ohm
    full_voltage: float  # V; of the full pack at rest
    low_voltage: float  # V; the battery is low if it would have less without its load
    voltage_gain: float  # how much of a step the filter on the voltage covers in one reading
    rest_gain: float  # the same for the voltage without the load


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
    motors: Motors
    drag: Drag
    filter: Filter
    prior: StatePrior
    landing: Landing
    unaided_landing: Landing  # without the position sensor, and so without its drift
    failsafes: Failsafes
