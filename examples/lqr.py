"""An LQR, designed from the linear model of the vehicle that it is told of.

rotorloop fly --controller examples/lqr.py --set controller.parameters.position=0.03
"""

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.spatial.transform import Rotation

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
        to_heading = Rotation.from_euler("z", -setpoint.yaw)
        turn = to_heading.as_matrix()
        drag = self.vehicle.drag * (turn @ setpoint.velocity)
        force = turn @ setpoint.acceleration + drag + [0, 0, self.vehicle.gravity]
        size, jerk = np.linalg.norm(force), turn @ setpoint.jerk
        attitude = to_heading * Rotation.from_quat(state.attitude, scalar_first=True)
        angles = attitude.as_euler("xyz") - self.trim.state[ANGLES]
        feed_forward = self.trim.input * np.sqrt(size / self.vehicle.gravity)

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
