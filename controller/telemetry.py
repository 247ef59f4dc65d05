"""A look inside the flight core, for the log and the ground station."""

import math

from rotorloop.bus.messages import Control, Sensors
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.attitude_law import attitude_error
from rotorloop.controller.core.step import Core
from rotorloop.geometry.jit import kernel
from rotorloop.geometry.rotation import log
from rotorloop.geometry.vector import ZERO, Vec3, apply, norm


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
    control.reference, control.desired_attitude = (
        core.modes.setpoint.position,
        core.desired_attitude,
    )
    control.attitude_error = norm(log(attitude_error(e.state.attitude, core.desired_attitude)))
    control.unknown_force = p.mass * (
        core.compensator.unknown_acceleration + core.compensator.trend
    )
    control.unknown_moment = apply(p.inertia, core.compensator.unknown_angular_acceleration)
    control.saturated, control.rejected = core.saturated, e.rejected


@kernel
def _sigma(c: cov.Covariance, start: int, extra: Vec3) -> Vec3:
    v = cov.variances(c, start) + extra
    return Vec3(math.sqrt(v.x), math.sqrt(v.y), math.sqrt(v.z))
