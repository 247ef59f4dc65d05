"""The estimator's parameters: its noise models, its first guess and its timeouts."""

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.structs import Struct


class Noise(Struct):
    """The estimator's noise model of one measured vector."""

    variance: Vec3  # of one reading; for the IMU, what one second adds to its integral
    bias_variance: Vec3  # at the start
    bias_drift: Vec3  # the variance that the bias gains per second
    bias_decay_rate: float  # 1/s
    range: float  # the reading at which the sensor saturates
    never_repeats: bool  # the noise is so large that a repeated reading means a stuck sensor


class StatePrior(Struct):
    """The estimator's first guess, and the variances of its errors."""

    position: Vec3  # m; it ties GNSS to the local frame
    velocity: Vec3  # m/s
    attitude: Quat
    has_attitude: bool  # if not, the vehicle is at rest, and the filter aligns from its sensors
    position_variance: Vec3
    velocity_variance: Vec3
    attitude_variance: Vec3


class Filter(Struct):
    """The Kalman filter's parameters."""

    uses_imu: bool  # if not, the sensors give the full state
    uses_gnss: bool
    imu_lever: Vec3  # m, body; from the centre of mass to the IMU
    position_lever: Vec3  # the same for motion capture's point, or the GNSS antenna
    gyro: Noise  # on the state suite, of the angular velocity
    accelerometer: Noise
    position: Noise  # of motion capture or GNSS
    velocity: Noise
    attitude: Noise
    barometer: Noise
    magnetometer: Noise
    magnetic_field: Vec3  # T, world
    imu_ticks: int  # ticks from one IMU reading to the next
    rate_jump: float  # rad/s; the rotors cannot make the gyro's reading change suddenly by more
    force_jump: float  # m/s^2; the same for the accelerometer
    horizon_age: int  # ticks; no position reading is older than the newest IMU reading by more
    prediction_ticks: int  # the longest step of the covariance's prediction
    history_stride: int  # ticks per entry of the IMU history
    rejection_timeout: int  # ticks of failing the innovation gate before a reset to the sensor
    position_timeout: int  # ticks
    imu_timeout: int  # ticks
