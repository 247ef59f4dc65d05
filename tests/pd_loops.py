"""A PD law for ideal rotors, and the closed form of its loops, with sampling and delay."""

from pathlib import Path

import numpy as np
import scipy.signal

IDEAL = {"plant.rotors": "ideal", "sensors.suite": "state"}
GRAVITY = 9.81

# Each axis has gains on a chain of integrators: (z, vz), (yaw, r), or (x / g, vx / g, pitch, q).
GAINS = {"tilt": [40, 30, 90, 16], "yaw": [10, 5], "thrust": [6, 4]}

_LAW = """
import math

GAINS = {gains}

class Law:
    def __init__(self, vehicle):
        self.vehicle, self.count, self.held = vehicle, 0, None

    def step(self, state, setpoint):
        g, inertia = self.vehicle.gravity, self.vehicle.inertia.diagonal()
        x, y, z = (state.position - setpoint.position).tolist()
        vx, vy, vz = (state.velocity - setpoint.velocity).tolist()
        w, *vector = state.attitude.tolist()
        roll, pitch, yaw = (2 * w * v for v in vector)
        p, q, r = state.angular_velocity.tolist()
        chains = [
            ("tilt", -y / g, -vy / g, roll, p),
            ("tilt", x / g, vx / g, pitch, q),
            ("yaw", yaw, r),
            ("thrust", z, vz),
        ]
        u = [-sum(k * e for k, e in zip(GAINS[name], errors)) for name, *errors in chains]
        self.count += 1
        {extra}
        return self.vehicle.mass * (g + u[3]), inertia * u[:3]
"""


def write_law(extra="", **gains):
    """Write the law to a file, with one more statement that may change its accelerations `u`."""
    path = Path("pd.py")
    path.write_text(_LAW.format(gains=GAINS | gains, extra=extra))
    return path


def closed_form(gains, rate=500, delay=1):
    """Return the crossover, the phase margin and both gain margins of feedback on integrators."""
    n = len(gains)
    chain = np.eye(n, k=1), np.eye(n)[:, -1:], np.array([gains], float), np.zeros((1, 1))
    a, b, c, _, _ = scipy.signal.cont2discrete(chain, 1 / rate)
    frequency = np.geomspace(0.01, rate / 2, 20_000)
    z = np.exp(2j * np.pi * frequency / rate)
    loop = (c @ np.linalg.solve(z[:, None, None] * np.eye(n) - a, b[None]))[:, 0, 0] / z**delay
    return margins_of(frequency, loop)


def margins_of(frequency, loop):
    """Return the crossover and the margins of a loop, from its response on a fine grid."""
    decibels, phase = 20 * np.log10(np.abs(loop)), np.degrees(np.angle(-loop))
    crossovers = np.flatnonzero(np.diff(decibels > 0))
    crossover = crossovers[np.abs(phase[crossovers]).argmin()]
    on_axis = np.append(np.diff(phase > 0), True) & (np.abs(phase) < 90)
    return {
        "crossover_hz": frequency[crossover],
        "phase_margin_deg": abs(phase[crossover]),
        "gain_margin_db": min(-decibels[on_axis & (decibels < 0)], default=None),
        "gain_reduction_margin_db": min(decibels[on_axis & (decibels > 0)], default=None),
    }


def draw_built_in_gains(random):
    """Return overrides that make the built-in law a PD law, and its gains on each chain."""
    position, velocity = random.uniform(0.5, 3), random.uniform(0.8, 5)
    attitude, rate = random.uniform(4, 40), random.uniform(4, 30)
    kx, kv = position * velocity, position + velocity
    kp, kd = rate * attitude / 2, rate + attitude / 2
    gains = {"position": position, "velocity": velocity, "attitude": attitude, "rate": rate}
    tilt = [kp * kx, kp * kv + kd * kx, kp + kd * kv + kx, kd + kv]
    overrides = IDEAL | {"controller.compensation": False, "controller.gains": gains}
    return overrides, {"roll": tilt, "pitch": tilt, "yaw": [kp, kd], "thrust": [kx, kv]}
