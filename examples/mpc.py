"""A linear model predictive controller (MPC) for position, over rotorloop's attitude loop.

    rotorloop fly --controller examples/mpc.py --set controller.law_rate=50 \
        --set controller.preview.horizon=1.2 --set controller.preview.step=0.04

It needs the OSQP solver. Each axis has the state (position, velocity, acceleration). The input is
the acceleration that is asked for, which the inner loop follows with a first-order lag.
"""

import numpy as np
import osqp
from scipy import linalg, sparse

import rotorloop

STEP = 0.04  # s between two points of the prediction
STEPS = 25
TIMES = STEP * np.arange(1, STEPS + 1)


def discretize(lag, drag, dt):
    """Return A and B of one axis. The columns of B are for the input and a steady disturbance."""
    model = np.zeros((5, 5))
    model[:3] = [[0, 1, 0, 0, 0], [0, -drag, 1, 0, 1], [0, 0, -1 / lag, 1 / lag, 0]]
    transition = linalg.expm(dt * model)
    return transition[:3, :3], transition[:3, 3:]


class Axis:
    """The quadratic program of one axis, with the inputs as its only variables."""

    def __init__(self, vehicle, lag, drag, weights, low, high):
        self.lag, self.drag = lag, drag
        self.over_delay = discretize(lag, drag, vehicle.law_delay + vehicle.delay * vehicle.period)
        # The predicted states are from_state @ x + from_input @ u + from_disturbance * d.
        A, B = discretize(lag, drag, STEP)
        powers = [np.linalg.matrix_power(A, k) for k in range(STEPS + 1)]
        responses = np.array([power @ B for power in powers[:-1]])
        self.from_state = np.vstack(powers[1:])
        self.from_disturbance = responses[:, :, 1].cumsum(axis=0).ravel()
        impulse = responses[:, :, 0].ravel()
        from_input = np.column_stack(
            [np.append(np.zeros(3 * k), impulse[: 3 * (STEPS - k)]) for k in range(STEPS)]
        )
        self.gradient = from_input.T * np.tile([*weights, 0], STEPS)
        hessian = sparse.csc_matrix(np.triu(self.gradient @ from_input + np.eye(STEPS)))
        bounds = sparse.identity(STEPS, format="csc"), np.full(STEPS, low), np.full(STEPS, high)
        self.solver = osqp.OSQP()
        self.solver.setup(hessian, np.zeros(STEPS), *bounds, verbose=False, eps_rel=1e-5)

    def solve(self, x, last_input, disturbance, reference):
        """Return the first input, and the solver's iterations. `reference` is (STEPS, 4)."""
        A, B = self.over_delay
        x = A @ x + B @ [last_input, disturbance]  # at the time when this answer will act
        _, velocity, acceleration, jerk = reference.T
        feed_forward = acceleration + self.drag * velocity - disturbance
        feed_forward += (self.lag - STEP / 2) * (jerk + self.drag * acceleration)
        free = self.from_state @ x + self.from_disturbance * disturbance
        self.solver.update(q=self.gradient @ (free - reference[:, :3].ravel()) - feed_forward)
        result = self.solver.solve(raise_error=True)
        return result.x[0], result.info.iter


class Law:
    def __init__(self, vehicle, position_weight=200.0, velocity_weight=10.0, integral_gain=10.0):
        """The weights are relative to that of the input's difference from its feed-forward."""
        self.vehicle, self.integral_gain = vehicle, integral_gain
        gains, limits, gravity = vehicle.gains, vehicle.limits, vehicle.gravity
        weights = position_weight, velocity_weight
        tilt_lag = 2 / gains.attitude[0] + 1 / gains.rate[0]
        sideways = gravity * np.tan(limits.tilt) / np.sqrt(2)
        upward = limits.max_thrust / vehicle.mass - gravity
        thrust_lag = max(vehicle.motor_lag.mean(), vehicle.period)
        self.axes = [
            Axis(vehicle, tilt_lag, vehicle.drag[0], weights, -sideways, sideways),
            Axis(vehicle, tilt_lag, vehicle.drag[1], weights, -sideways, sideways),
            Axis(vehicle, thrust_lag, vehicle.drag[2], weights, -0.8 * gravity, upward),
        ]
        self.input = np.zeros(3)  # m/s^2
        self.disturbance = np.zeros(3)  # m/s^2

    def step(self, state, setpoint):
        vehicle, preview = self.vehicle, setpoint.preview
        if preview is None:
            raise ValueError("set controller.preview.horizon and controller.preview.step")
        error = state.position - setpoint.position
        self.disturbance += self.integral_gain * vehicle.law_period * error.clip(-0.1, 0.1)

        # The attitude shows the horizontal acceleration that the rotors give now.
        w, x, y, z = state.attitude
        up = np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
        acceleration = (vehicle.gravity + self.input[2]) * up / max(up[2], 0.5)
        acceleration[2] = self.input[2]
        states = np.column_stack([state.position, state.velocity, acceleration])

        times = setpoint.t + vehicle.law_delay + vehicle.delay * vehicle.period + TIMES
        rows = preview.position, preview.velocity, preview.acceleration, preview.jerk
        iterations = np.zeros(3)
        for i, axis in enumerate(self.axes):
            reference = np.column_stack([np.interp(times, preview.t, row[:, i]) for row in rows])
            self.input[i], iterations[i] = axis.solve(
                states[i], self.input[i], self.disturbance[i], reference
            )
        rotorloop.record(error=error, input=self.input, iterations=iterations)
        return rotorloop.Acceleration(self.input)
