"""Reports the flight core's internal state, for the log and the ground station."""

import math

from rotorloop.bus.messages import Control, Sensors
from rotorloop.controller.core.attitude_law import attitude_error
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.step import Core
from rotorloop.geometry.rotation import log, unrotate, vector_part
from rotorloop.geometry.vector import Vec3, apply, dot, norm
from rotorloop.kernels.jit import kernel, shared_kernel


@shared_kernel
def fill_telemetry(core: Core, sensors: Sensors, control: Control) -> None:
    """Fill in the `control` message for the tick that `core` has just run."""
    p, e, compensator = core.parameters, core.estimator, core.compensator
    control.t, control.tick = sensors.t, sensors.tick

    estimate = control.estimate
    estimate.position, estimate.velocity = e.state.position, e.state.velocity
    estimate.attitude, estimate.angular_velocity = e.state.attitude, e.state.angular_velocity
    estimate.gyro_bias, estimate.accelerometer_bias = e.gyro_bias, e.accelerometer_bias
    estimate.position_sigma = _sigma(e.covariance, cov.POSITION)
    estimate.velocity_sigma = _sigma(e.covariance, cov.VELOCITY)
    estimate.attitude_sigma = _sigma(e.covariance, cov.ATTITUDE)

    setpoint = core.modes.setpoint
    error = attitude_error(e.state.attitude, core.desired_attitude)
    control.reference, control.desired_attitude = setpoint.position, core.desired_attitude
    control.attitude_error = norm(log(error))
    # The backstepping errors: here e_v and e_w are relative to v_tar and w_tar.
    e_r = e.state.position - setpoint.position
    e_v = e.state.velocity - (setpoint.velocity - p.gains.position * e_r)
    target_rate = unrotate(error, core.desired_rate) - p.gains.attitude * vector_part(error)
    e_w = e.state.angular_velocity - target_rate
    control.position_lyapunov = 0.5 * (dot(e_r, e_r) + dot(e_v, e_v))
    control.attitude_lyapunov = 2.0 * (1.0 - error.w) + 0.5 * dot(e_w, e_w)

    control.unknown_force = p.mass * (compensator.disturbance + compensator.disturbance_trend)
    control.unknown_moment = apply(p.inertia, compensator.angular_disturbance)
    control.saturated = core.saturated
    control.rejected = e.rejected


@kernel
def _sigma(c: cov.Covariance, start: int) -> Vec3:
    """Return the standard deviations of the three errors from `start` on."""
    v = cov.variances(c, start)
    return Vec3(math.sqrt(v.x), math.sqrt(v.y), math.sqrt(v.z))
