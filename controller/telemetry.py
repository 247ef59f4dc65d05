"""A look inside the flight core, for the log and the ground station."""

import math

from rotorloop.bus.messages import Control, Sensors
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.attitude_law import attitude_error
from rotorloop.controller.core.step import Core
from rotorloop.geometry.rotation import log, unrotate, vector_part
from rotorloop.geometry.vector import ZERO, Vec3, apply, dot, norm
from rotorloop.kernels.jit import kernel


@kernel
def describe_core(core: Core, sensors: Sensors, control: Control) -> None:
    p, e, out = core.parameters, core.estimator, control.estimate
    control.t, control.tick = sensors.t, sensors.tick
    out.position, out.velocity = e.state.position, e.state.velocity
    out.attitude, out.angular_velocity = e.state.attitude, e.state.angular_velocity
    out.gyro_bias, out.accelerometer_bias = e.gyro_bias, e.accelerometer_bias
    out.position_sigma = _sigma(e.covariance, cov.POSITION, ZERO)
    out.velocity_sigma = _sigma(e.covariance, cov.VELOCITY, p.filter.ripple)
    out.attitude_sigma = _sigma(e.covariance, cov.ATTITUDE, ZERO)
    setpoint, error = core.modes.setpoint, attitude_error(e.state.attitude, core.desired_attitude)
    control.reference, control.desired_attitude = setpoint.position, core.desired_attitude
    control.attitude_error = norm(log(error))
    e_r = e.state.position - setpoint.position
    e_v = e.state.velocity - (setpoint.velocity - p.gains.position * e_r)
    target_rate = unrotate(error, core.desired_rate) - p.gains.attitude * vector_part(error)
    e_w = e.state.angular_velocity - target_rate
    control.position_lyapunov = 0.5 * (dot(e_r, e_r) + dot(e_v, e_v))
    control.attitude_lyapunov = 2.0 * (1.0 - error.w) + 0.5 * dot(e_w, e_w)
    control.unknown_force = p.mass * (
        core.compensator.unknown_acceleration + core.compensator.trend
    )
    control.unknown_moment = apply(p.inertia, core.compensator.unknown_angular_acceleration)
    control.saturated, control.rejected = core.saturated, e.rejected


@kernel
def _sigma(c: cov.Covariance, start: int, extra: Vec3) -> Vec3:
    v = cov.variances(c, start) + extra
    return Vec3(math.sqrt(v.x), math.sqrt(v.y), math.sqrt(v.z))
