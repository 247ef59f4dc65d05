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
    """The RMS error in m, with a price on restless motors. The seed is fixed, so it is smooth."""
    gains = dict(zip(START, np.exp(log_gains), strict=True))
    flight = rotorloop.simulate(SCENARIO, {"controller.gains": gains})
    restless = np.diff(flight["truth.command.motors"], axis=0).std()
    return (
        flight.summary["position_rms"] + 2 * restless + (flight.summary["outcome"] != "completed")
    )


if __name__ == "__main__":
    start = np.log(list(START.values()))
    simplex = np.vstack([start, start + 0.4 * np.eye(4)])
    options = {"initial_simplex": simplex, "maxfev": 60}
    best = minimize(cost, start, method="Nelder-Mead", options=options)
    print(f"# cost {cost(start):.4f} before, {best.fun:.4f} after\n[controller.gains]")
    for name, gain in zip(START, np.exp(best.x), strict=True):
        print(f"{name} = {gain:.2f}")
