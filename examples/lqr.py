"""An LQR for the vehicle of `demo`, designed from the plant's linear model.

rotorloop fly --controller examples/lqr.py --set controller.parameters.position=0.03
"""

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.spatial.transform import Rotation

import rotorloop

MODEL = rotorloop.linearize("demo")
VELOCITY, ROTORS = slice(3, 6), slice(12, 16)  # of MODEL.states


class Law:
    def __init__(self, vehicle, position=0.05, speed=0.3, angle=0.15, rate=1.5, motor=0.1):
        """Each parameter is the largest acceptable error, as in Bryson's rule."""
        self.vehicle = vehicle
        q = np.diag([*np.repeat([position, speed, angle, rate], 3) ** -2.0, 0, 0, 0, 0])
        r = np.eye(4) / motor**2
        self.gain = np.linalg.solve(r, MODEL.B.T @ solve_continuous_are(MODEL.A, MODEL.B, q, r))

        # Nothing measures the rotor speeds, so they are predicted from the commands.
        self.rotors = MODEL.trim.state[ROTORS]
        self.motor_step = 1 - np.exp(MODEL.A[ROTORS, ROTORS].diagonal() * vehicle.period)
        lever = vehicle.thrust_coefficient * vehicle.arm / np.sqrt(2)
        signs = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1], [-1, -1, 1, 1]])
        scales = [vehicle.thrust_coefficient, lever, lever, vehicle.torque_coefficient]
        self.wrench = np.diag(scales) @ signs  # from the squared rotor speeds

    def step(self, state, setpoint):
        # The model faces east, so turn everything into the frame of the desired heading.
        to_heading = Rotation.from_euler("z", -setpoint.yaw)
        turn = to_heading.as_matrix()
        drag = MODEL.A[VELOCITY, VELOCITY] @ turn @ setpoint.velocity
        force = turn @ setpoint.acceleration - drag + [0, 0, self.vehicle.gravity]
        size, jerk = np.linalg.norm(force), turn @ setpoint.jerk
        angles = (to_heading * Rotation.from_quat(state.attitude, scalar_first=True)).as_euler(
            "xyz"
        )
        feed_forward = MODEL.trim.input * np.sqrt(size / self.vehicle.gravity)

        error = [
            *turn @ (state.position - setpoint.position),
            *turn @ (state.velocity - setpoint.velocity),
            *angles - [-np.arcsin(force[1] / size), np.arctan2(force[0], force[2]), 0],
            *state.angular_velocity - [-jerk[1] / size, jerk[0] / size, setpoint.yaw_rate],
            *self.rotors - self.vehicle.max_speed * feed_forward,
        ]
        motors = np.clip(feed_forward - self.gain @ error, 0, 1)
        rotorloop.record(motors=motors)

        # A law returns a thrust and a moment. Allocation turns these back into the same commands.
        speeds = self.vehicle.max_speed * motors
        self.rotors = self.rotors + self.motor_step * (speeds - self.rotors)
        thrust, *moment = self.wrench @ speeds**2
        return thrust, moment
