"""`rotorloop timing`. Its figures are held only against delays far larger than any noise."""

from pathlib import Path

import pytest
from support import PATIENCE, summary_of

import rotorloop
from rotorloop.launch.timing import show


def test_a_slow_controller_shows_in_every_figure_and_holds_no_rate():
    Path("slow.py").write_text(
        "import time\n"
        "class Controller:\n"
        "    def __init__(self, vehicle): pass\n"
        "    def step(self, sensors, setpoint):\n"
        "        time.sleep(0.06)\n"
        "        return [0.0] * 4\n"
    )
    words = ("--rates", 50, "--seconds", 0.2, "--rounds", 1, "--timeout", PATIENCE)
    result = summary_of("timing", "--controller", "slow.py", *words)
    (row,) = result["rates"]
    stack, echo = row["stack"], row["echo"]
    assert (row["rate"], stack["ticks"], echo["ticks"], result["highest_rate"]) == (
        50,
        11,
        11,
        None,
    )
    assert stack["latency_us"]["p50"] > 59_000 < stack["compute_us"]["p50"]
    assert stack["missed"] > 0
    assert stack["cpu"].keys() == {"plant", "controller", "recorder"}
    assert "holds none" in show.table(result)
    assert Path("timing.png").read_bytes().startswith(b"\x89PNG")


def test_the_margin_is_the_last_delay_and_rate_that_fly():
    keys = {"mission.duration": 2, "expect.position_max": 0.1}
    found = summary_of(
        "timing", "--margin", *(f"--set={key}={value}" for key, value in keys.items())
    )

    def flies(changes):
        summary = rotorloop.simulate("demo", keys | changes).summary
        return summary["outcome"] == "completed" and not summary["broken"]

    for more, expected in ((0, True), (0.002, False)):
        fault = {"kind": "command-delay", "at": 0, "delay": found["added_delay"] + more}
        assert flies({"faults": [fault]}) == expected
    lower = max(rate for rate in range(1, found["lowest_rate"]) if 1000 % rate == 0)
    assert flies({"controller.rate": found["lowest_rate"]})
    assert not flies({"controller.rate": lower})


def test_a_flight_too_long_for_memory_is_refused_at_once():
    with pytest.raises(rotorloop.InputError, match="use `rotorloop sim`"):
        rotorloop.simulate("demo", {"duration": 86_400})
