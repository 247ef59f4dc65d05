import numpy as np

import rotorloop


def test_a_drift_grows_at_its_rate_and_vanishes_at_its_end():
    rate = np.array([0.02, 0.0, -0.01])
    drift = {"kind": "sensor-drift", "sensor": "state", "at": 1, "duration": 2, "rate": list(rate)}
    flight = rotorloop.simulate({"duration": 4, "sensors": {"noise_scale": 0}, "faults": [drift]})
    elapsed = np.where((flight.t >= 1) & (flight.t < 3), flight.t - 1, 0)
    error = flight["sensors.state.position"] - flight.position
    np.testing.assert_allclose(error, np.outer(elapsed, rate), atol=1e-6)
