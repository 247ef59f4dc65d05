"""The C core at its limits: in its busiest ticks, and far from the origin."""

import numpy as np
import pytest
from worst_ticks import WORST_TICKS

import rotorloop

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", WORST_TICKS)
def test_the_worst_tick_with_its_framing_is_within_the_budget(name):
    summary = rotorloop.simulate("demo", WORST_TICKS[name], controller="cortex-m4").summary
    assert summary["firmware"]["instructions_max"] <= 30_000


@pytest.mark.parametrize("suite", ["mocap", "gnss"])
@pytest.mark.parametrize("speed", [0.3, 5])
def test_native_estimates_as_python_does_100_km_from_the_origin(suite, speed):
    x, y = 70_000, -70_000
    scenario = {
        "sensors": {"suite": suite},
        "initial": {"position": [x, y, 0]},
        "mission": {
            "kind": "waypoints",
            "speed": speed,
            "points": [[x, y, 5], [x + 30 * speed, y, 5]],
        },
    }
    python, native = (rotorloop.simulate(scenario, controller=c) for c in ("python", "native"))
    assert native.summary["outcome"] == "completed"
    ticks = min(len(python.t), len(native.t))
    # A float32 has steps of 8 mm there.
    assert np.linalg.norm(native.position[:ticks] - python.position[:ticks], axis=1).max() < 0.03
