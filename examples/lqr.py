"""An LQR, designed from the linear model of the vehicle that it is told of.

rotorloop fly --controller examples/lqr.py --set controller.parameters.position=0.03
"""

import math

import numpy as np
from scipy.linalg import solve_continuous_are

import rotorloop

ANGLES, ROTORS = slice(6, 9), slice(12, 16)  # of the model's states
FRAME = ("mass", "inertia", "rotor_positions", "rotor_axes", "rotor_spins", "center_of_mass")


def linear_model(vehicle):
    """Its inputs are speeds over `max_speed`: allocation sees to the throttle curve and battery."""
    keys = {name: getattr(vehicle, name) for name in FRAME}
    keys["rotor"] = {
        "thrust_coefficient": vehicle.thrust_coefficient,
        "torque_coefficient": vehicle.torque_coefficient,
        "radius": vehicle.arm,  # any that is large enough: quadratic rotors do not use it
        "inertia": 0,
    }
    lag_up, lag_down = vehicle.motor_lag
    keys["motor"] = {"max_speed": vehicle.max_speed, "lag_up": lag_up, "lag_down": lag_down}
    return rotorloop.linearize({"vehicle": keys, "plant": {"rotors": "quadratic"}})


def euler_angles(w, x, y, z):
    """Returns a quaternion's roll, pitch and yaw, many times faster than scipy's Rotation."""
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - x * z), -1), 1)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


class Law:
    def __init__(self, vehicle, position=0.05, speed=0.3, angle=0.15, rate=1.5, motor=0.1):
        """Each parameter is the largest acceptable error, as in Bryson's rule."""
        self.vehicle, model = vehicle, linear_model(vehicle)
        q = np.diag([*np.repeat([position, speed, angle, rate], 3) ** -2.0, 0, 0, 0, 0])
        r = np.eye(4) / motor**2
        self.gain = np.linalg.solve(r, model.B.T @ solve_continuous_are(model.A, model.B, q, r))
        self.trim = model.trim  # each rotor has its own speed, and tilted rotors make it lean

        # Nothing measures the rotor speeds, so they are predicted from the commands.
        self.rotors = model.trim.state[ROTORS]
        self.motor_step = 1 - np.exp(model.A[ROTORS, ROTORS].diagonal() * vehicle.period)
        self.wrench = vehicle.thrust_coefficient * np.linalg.inv(vehicle.mixer)  # from speeds^2

    def step(self, state, setpoint):
        # The model faces east, so turn everything into the frame of the desired heading.
        cos, sin = math.cos(setpoint.yaw), math.sin(setpoint.yaw)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        drag = self.vehicle.drag * (turn @ setpoint.velocity)
        force = turn @ setpoint.acceleration + drag + [0, 0, self.vehicle.gravity]
        size, jerk = math.hypot(*force), turn @ setpoint.jerk
        roll, pitch, yaw = euler_angles(*state.attitude.tolist())
        yaw = math.remainder(yaw - setpoint.yaw, math.tau)
        angles = [roll, pitch, yaw] - self.trim.state[ANGLES]
        feed_forward = self.trim.input * math.sqrt(size / self.vehicle.gravity)

        error = np.concatenate(
            [
                turn @ (state.position - setpoint.position),
                turn @ (state.velocity - setpoint.velocity),
                angles - [-math.asin(force[1] / size), math.atan2(force[0], force[2]), 0],
                state.angular_velocity - [-jerk[1] / size, jerk[0] / size, setpoint.yaw_rate],
                self.rotors - self.vehicle.max_speed * feed_forward,
            ]
        )
        motors = (feed_forward - self.gain @ error).clip(0, 1)
        rotorloop.record(motors=motors)

        # A law returns a thrust and a moment. Allocation turns these back into the same commands.
        speeds = self.vehicle.max_speed * motors
        self.rotors = self.rotors + self.motor_step * (speeds - self.rotors)
        thrust, *moment = self.wrench @ speeds**2
        return thrust, moment
