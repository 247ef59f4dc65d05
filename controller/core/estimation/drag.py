"""Drag fusion: without a position, the accelerometer's x and y still show the airspeed.

The rotors' drag is proportional to the airspeed in their plane. So while the wind is steady, a
change in that drag is a change in velocity, and dead reckoning drifts much less. The wind's two
errors take the place of the GNSS bias's, which has no use until a fix returns.
"""

import math

from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.inertial import Estimator
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import rotate, unrotate
from rotorloop.geometry.vector import E1, E2, ZERO, clamp, dot, horizontal, norm
from rotorloop.kernels.jit import kernel, large_kernel

_START = 0.301  # of the rejection timeout: two or three position readings have not come
_INTERVAL = 0.0503  # s over which the readings are averaged; no whole number of ticks
_UNKNOWN_WIND = 25.0  # (m/s)^2
# The variance that the wind gains per second: in calm air, and over its speed squared.
_CALM_WIND_DRIFT = 0.03  # (m/s)^2
_WIND_DRIFT = 0.003
_MODEL_ERROR = 0.05  # of the drag
_MIN_ERROR = 0.02  # m/s^2
_ERROR_TIME = 0.5  # s for which an error of the model lasts


@kernel
def average_drag(p: Parameters, e: Estimator) -> bool:
    """Add this tick's reading to the average. True if it is time to fuse that."""
    d = e.drag
    overdue = e.position.ticks_since_reading > _START * p.filter.rejection_timeout
    if not (overdue and p.drag.linear > 0.0):
        return False
    air = e.newest.velocity - d.wind
    force = e.accelerometer.output - e.lever_acceleration - e.accelerometer_bias
    # The rotors' drag grows with their speed, and so with the root of their thrust.
    thrust = clamp(e.accelerometer.mean.z / p.gravity, 0.25, 4.0)
    d.coefficient = p.drag.linear * math.sqrt(thrust) + p.drag.quadratic * norm(air)
    d.residual += p.period * (force + d.coefficient * unrotate(e.newest.attitude, air))
    d.time += p.period
    return d.time > _INTERVAL


@large_kernel
def fuse_drag(p: Parameters, e: Estimator) -> None:
    """Fuse the average along body x and y."""
    c, d = e.covariance, e.drag
    k, residual = d.coefficient, horizontal(d.residual) / d.time
    if not d.active:
        d.active = True
        c.size = max(c.size, cov.WIND + 2)
        _restart_errors(c, _UNKNOWN_WIND)
    drift = d.time * (_CALM_WIND_DRIFT + _WIND_DRIFT * dot(d.wind, d.wind))
    error = _MIN_ERROR + _MODEL_ERROR * k * norm(e.newest.velocity - d.wind)
    variance = (p.filter.accelerometer.variance.x + _ERROR_TIME * error * error) / d.time
    for axis in range(2):
        c.matrix[cov.WIND + axis][cov.WIND + axis] += drift
        slope = k * rotate(e.newest.attitude, E1 if axis == 0 else E2)
        o = c.observations[axis]
        o.terms = 6
        for i in range(3):
            o.indices[i], o.jacobian[i] = cov.VELOCITY + i, -slope[i]
        o.indices[3], o.jacobian[3] = cov.WIND, slope.x
        o.indices[4], o.jacobian[4] = cov.WIND + 1, slope.y
        o.indices[5], o.jacobian[5] = cov.ACCELEROMETER_BIAS + axis, 1.0
        o.residual, o.variance = residual[axis], variance
    if not cov.update(c, 2):  # a gust, or the ground
        _restart_errors(c, _UNKNOWN_WIND)
    d.residual, d.time = ZERO, 0.0


@kernel
def stop_drag_fusion(p: Parameters, e: Estimator) -> None:
    """Give the wind's place back to the GNSS bias. Call it before a position is fused."""
    d = e.drag
    d.residual, d.time = ZERO, 0.0
    if d.active:
        d.active = False
        f = p.filter
        _restart_errors(e.covariance, f.position.bias_variance.x if f.uses_gnss else 0.0)
        e.covariance.size = cov.SIZE_WITH_GNSS if f.uses_gnss else cov.SIZE_WITHOUT_GNSS


@kernel
def _restart_errors(c: cov.Covariance, variance: float) -> None:
    """Make the two errors in the wind's place independent of all others."""
    cov.scale_and_add_variance(c, cov.WIND, 0.0, variance)
    cov.scale_and_add_variance(c, cov.WIND + 1, 0.0, variance)
