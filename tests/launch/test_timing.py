"""`rotorloop timing`. Its figures are checked only against delays far larger than any noise."""

from pathlib import Path

import pytest
from support import HANG_TIMEOUT, summary_of

from rotorloop.launch.timing import show


@pytest.mark.slow
def test_a_slow_controller_shows_in_every_figure_and_holds_no_rate():
    Path("slow.py").write_text(
        "import time\n"
        "class Controller:\n"
        "    def __init__(self, vehicle): pass\n"
        "    def step(self, sensors, setpoint):\n"
        "        time.sleep(0.06)\n"
        "        return [0.0] * 4\n"
    )
    arguments = ("--rates", 50, "--seconds", 0.2, "--rounds", 1, "--timeout", HANG_TIMEOUT)
    result = summary_of("timing", "--controller", "slow.py", *arguments)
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
