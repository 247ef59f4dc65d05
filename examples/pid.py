"""A cascaded PID: position, then velocity, then rotorloop's attitude loop.

rotorloop fly --controller examples/pid.py --set controller.parameters.ki=1
"""

import numpy as np

import rotorloop


class Law:
    def __init__(self, vehicle, kp=1.5, kv=(4.0, 4.0, 6.0), ki=2.0, kd=0.05, integral_limit=3.0):
        """Each keyword is a parameter: `--set`, `--vary` and the Tune tab can change it."""
        self.vehicle = vehicle
        self.kp = kp  # 1/s; from position error to velocity
        self.kv = np.array(kv)  # 1/s; from velocity error to acceleration, for each axis
        self.ki = ki  # 1/s^2; on the integral of the velocity error
        self.kd = kd  # on its derivative
        self.integral_limit = integral_limit  # m/s^2
        self.integral = np.zeros(3)  # m/s^2
        self.filtered = None  # m/s; the velocity error after a low-pass filter

    def step(self, state, setpoint):
        dt, speed_limit = self.vehicle.law_period, self.vehicle.limits.speed

        position_error = setpoint.position - state.position
        correction = (self.kp * position_error).clip(-speed_limit, speed_limit)
        error = setpoint.velocity + correction - state.velocity

        if self.filtered is None:
            self.filtered = error
        derivative = (error - self.filtered) / (0.05 + dt)  # filtered over 50 ms
        self.filtered = self.filtered + dt * derivative
        limit = self.integral_limit
        self.integral = (self.integral + self.ki * dt * error).clip(-limit, limit)

        rotorloop.record(error=position_error, velocity_error=error, integral=self.integral)
        feedback = self.kv * error + self.integral + self.kd * derivative
        return rotorloop.Acceleration(setpoint.acceleration + feedback)
