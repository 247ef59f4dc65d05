"""A sweep in your own test suite, so that CI says when the controller's margins shrink.

pytest examples/test_robustness.py
"""

import rotorloop


def test_the_figure_of_eight_holds_with_a_wrong_mass_in_wind():
    table = rotorloop.sweep(
        "demo",
        vary={"plant.vehicle.mass*": "uniform(0.8, 1.2)", "world.wind": "disc(4)"},
        overrides={"vehicle.preset": "hummingbird", "expect.mission_rms": 0.03},
        flights=80,
        controller="python",  # or the path of your own
    )
    failed = [f"{row['reason']}\n  {row['command']}" for row in table if not row["passed"]]
    assert table.interval[0] >= 0.95, "\n".join(failed[:3])
