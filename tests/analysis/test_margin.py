import pytest
from support import summary_of

import rotorloop


@pytest.mark.slow
def test_the_margin_is_the_last_delay_and_rate_that_fly():
    overrides = {"mission.duration": 2, "expect.position_max": 0.1}
    found = summary_of(
        "timing", "--margin", *(f"--set={key}={value}" for key, value in overrides.items())
    )

    def flies(changes):
        summary = rotorloop.simulate("demo", overrides | changes).summary
        return summary["outcome"] == "completed" and not summary["broken"]

    for extra_delay, expected in ((0, True), (0.002, False)):
        fault = {"kind": "command-delay", "at": 0, "delay": found["added_delay"] + extra_delay}
        assert flies({"faults": [fault]}) == expected
    lower = max(rate for rate in range(1, found["lowest_rate"]) if 1000 % rate == 0)
    assert flies({"controller.rate": found["lowest_rate"]})
    assert not flies({"controller.rate": lower})
