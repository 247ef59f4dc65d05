"""A cascaded controller: position, velocity, attitude and rate."""

import math

GRAVITY = 9.81  # m/s^2
POSITION_GAINS, VELOCITY_GAINS = (1.2, 1.2, 2.0), (2.5, 2.5, 5.0)  # 1/s
INTEGRAL_GAINS = 0.5, 0.5, 3.0  # 1/s^2; of the velocity's error
_MAX_ACCELERATION = 4.0  # m/s^2
_MAX_RATE = 2.0  # rad/s


def clip(value, low, high):
    return min(max(value, low), high)


def euler_angles(quaternion):
    w, x, y, z = quaternion
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(clip(2 * (w * y - x * z), -1, 1)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def command_for(thrust, expo):
    """Solve thrust = (1 - expo) u + expo u^2 for u."""
    thrust = clip(thrust, 1e-9, 1)
    return 2 * thrust / (1 - expo + math.sqrt((1 - expo) ** 2 + 4 * expo * thrust))


class Cascade:
    def __init__(self):
        self._velocity_sums, self._rate_sums = [0.0] * 3, [0.0] * 3

    def step(self, state, velocity, acceleration, yaw, hover, gains, dt):
        """Return the thrust and the torques. `gains` has each axis's attitude gain, P and I."""
        wanted = []
        for i in range(3):
            error = velocity[i] - state.velocity[i]
            self._velocity_sums[i] += INTEGRAL_GAINS[i] * clip(error, -0.5, 0.5) * dt
            total = VELOCITY_GAINS[i] * error + self._velocity_sums[i] + acceleration[i]
            wanted.append(clip(total, -_MAX_ACCELERATION, _MAX_ACCELERATION))
        north, east, up = wanted[0], wanted[1], GRAVITY - wanted[2]
        roll, pitch, heading = euler_angles(state.attitude)
        sine, cosine = math.sin(heading), math.cos(heading)
        errors = (
            math.atan2(east * cosine - north * sine, up) - roll,
            -math.atan2(north * cosine + east * sine, up) - pitch,
            math.remainder(yaw - heading, math.tau),
        )
        torques = []
        for i, (attitude, p, integral) in enumerate(gains):
            error = clip(attitude * errors[i], -_MAX_RATE, _MAX_RATE) - state.rates[i]
            self._rate_sums[i] += integral * error * dt
            torques.append(p * error + self._rate_sums[i])
        torques[2] = clip(torques[2], -hover / 2, hover / 2)
        return hover * up / GRAVITY / max(math.cos(roll) * math.cos(pitch), 0.5), *torques
