"""What the flight core is told at start-up. Forces are per unit of mass unless they are in N."""

from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Struct


class Gains(Struct):
    """In 1/s, with the thesis's symbols."""

    position: Vec3  # B
    velocity: Vec3  # D / m
    attitude: Vec3  # P
    rate: Vec3  # J^-1 F
    force_observer: float
    moment_observer: float


class Limits(Struct):
    tilt_tangent: float
    speed: float  # m/s
    acceleration: float  # m/s^2
    yaw_rate: float  # rad/s
    thrust: float  # m/s^2


class Rotors(Struct):
    ideal: bool  # the demand acts as it is
    max_thrust: float  # N; of one rotor
    idle: float  # the lowest command while armed
    reach: float  # m; from the centre to a rotor, along body x or y
    torque_ratio: float  # m; shaft torque over thrust
    first_command: float  # where the motors are at start-up
    rise: float  # the share of a step up in speed that a motor covers in a tick
    fall: float
    reaction: float  # N m; the yaw moment from changing a rotor's speed by its maximum in a tick
    thrust_boost: float  # how far a change in demand is overdriven, to cut the motors' lag
    moment_boost: Vec3
    lag: float  # s; what is left of it then, with the delay
    delay_blend: float  # the command delay as a first-order lag: the share covered in a tick


class Drag(Struct):
    """The air's force in the body frame, linearised about hover."""

    linear: float  # 1/s; in the rotors' plane
    quadratic: float  # 1/m
    axial_linear: float  # 1/s; along their axis
    axial_quadratic: float  # 1/m
    lift: float  # 1/m; thrust gained per edgewise speed squared
    lift_fade: float  # s^2/m^2; how that gain levels off


class Noise(Struct):
    """The estimator's picture of one measured vector."""

    variance: Vec3  # of one reading; for the IMU, what one tick adds to its integral
    bias: Vec3  # the bias's variance at the start
    drift: Vec3  # the variance that the bias takes on per second
    pull: float  # 1/s; how fast the bias decays
    range: float
    never_repeats: bool  # so a reading that equals the last one is stuck


class Filter(Struct):
    uses_imu: bool  # else the sensors give the full state
    uses_gnss: bool
    state: Noise
    gyro: Noise
    accelerometer: Noise
    position: Noise  # of motion capture or GNSS
    velocity: Noise
    attitude: Noise
    barometer: Noise
    magnetometer: Noise
    magnetic_field: Vec3  # T, world
    ripple: Vec3  # (m/s)^2; the variance that vibration lays on the velocity
    stride: int  # ticks per entry of the history
    patience: int  # ticks of refused readings, after which they are believed


class Failsafes(Struct):
    position_timeout: int  # ticks
    imu_timeout: int  # ticks
    radius: float  # m
    ceiling: float  # m
    has_ground: bool
    impact: float  # m/s^2; a specific force that only a crash gives


class Parameters(Struct):
    period: float  # s; one control tick
    gravity: float  # m/s^2
    mass: float  # kg
    inertia: Mat3  # kg m^2
    inverse_inertia: Mat3
    home: Vec3  # m; where it starts: the geofence's centre, and what ties GNSS to the local frame
    starts_on_ground: bool
    compensation: bool
    gains: Gains
    limits: Limits
    rotors: Rotors
    drag: Drag
    filter: Filter
    failsafes: Failsafes
