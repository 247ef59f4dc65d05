"""Tunes four gains with scipy, for a fast circle in turbulence.

python examples/tune_gains.py
"""

import numpy as np
from scipy.optimize import minimize

import rotorloop

SCENARIO = {
    "duration": 6,
    "vehicle": {"preset": "hummingbird"},
    "initial": {"position": [2, 0, 2], "velocity": [0, 2.5, 0]},
    "world": {"wind": [3, 0, 0], "turbulence": 0.8},
    "sensors": {"suite": "mocap"},
    "mission": {"kind": "circle", "period": 5},
}
START = {"position": 1.5, "velocity": 3.0, "attitude": 10.0, "rate": 10.0}


def cost(log_gains):
    """Return the RMS error in m, plus penalties for motor activity and for a failed flight.

    The seed is fixed, so the cost is a smooth function of the gains.
    """
    gains = dict(zip(START, np.exp(log_gains), strict=True))
    flight = rotorloop.simulate(SCENARIO, {"controller.gains": gains})
    motor_activity = np.diff(flight["truth.command.motors"], axis=0).std()
    failure = 0 if flight.summary["outcome"] == "completed" else 1
    return flight.summary["position_rms"] + 2 * motor_activity + failure


if __name__ == "__main__":
    start = np.log(list(START.values()))
    simplex = np.vstack([start, start + 0.4 * np.eye(4)])
    options = {"initial_simplex": simplex, "maxfev": 60}
    best = minimize(cost, start, method="Nelder-Mead", options=options)
    print(f"# cost {cost(start):.4f} before, {best.fun:.4f} after\n[controller.gains]")
    for name, gain in zip(START, np.exp(best.x), strict=True):
        print(f"{name} = {gain:.2f}")
