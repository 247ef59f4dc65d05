"""In real time, a law with its own rate runs in its own process."""

import json
from pathlib import Path

import psutil
import pytest
from support import HANG_TIMEOUT, PROJECT, launched, run, settings, summary_of, wait_until

import rotorloop

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("socket_folder")]

SETTINGS = settings({"initial.position": [0, 0, 1], "controller.law_rate": 50, "duration": 1})
FLY = ("fly", "--headless", "--log", "a.mcap", *SETTINGS)
SCRIPT = """
import atexit, ctypes, os, pathlib, time, rotorloop
class Law:
    def __init__(self, vehicle):
        self.count = 0
        atexit.register(pathlib.Path("finished").touch)
    def step(self, state, setpoint):
        self.count += 1
        if setpoint.t >= {}:
            pathlib.Path("pid").write_text(str(os.getpid()))
            {}
        error = setpoint.position - state.position
        return rotorloop.Acceleration(6 * error - 4 * state.velocity + 0.001 * self.count)
"""
HOLD_GIL = "ctypes.PyDLL(None).usleep({})"


def is_gone():
    pid = int(Path("pid").read_text())
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_inner_loop_goes_on_while_the_law_is_late_and_the_log_replays():
    Path("a.py").write_text(SCRIPT.format(0.3, HOLD_GIL.format(70_000)))
    summary = json.loads(run(*FLY, "--controller", "a.py", "--timeout", 60, "--json").stdout)
    timing = summary["timing"]
    assert 0 < timing["law_missed"] <= timing["law_steps"] <= 51
    assert timing["law_compute_us"]["max"] > 60_000
    assert (Path("finished").exists(), is_gone()) == (True, True)
    flight = rotorloop.load("a.mcap")
    assert flight["law.missed"][-1]
    late = flight.t > 0.4
    assert len(set(flight["truth.command.tick"][late])) > len(set(flight["law.sample_tick"][late]))
    assert summary_of("replay", "a.mcap")["confirmed"]
    Path("a.py").write_text(SCRIPT.format(0.3, "pass"))
    again = summary_of("replay", "a.mcap", "--controller", "a.py", "--timeout", 60)
    assert again["largest_difference"] == 0


@pytest.mark.parametrize("controller", ["pid.py", "law.c"])
def test_with_no_missed_deadline_every_clock_gives_the_same_digest(controller):
    arguments = ("--controller", PROJECT / "examples" / controller, "--timeout", 60)
    arguments += ("--set", "controller.delay=10", "--set", "duration=0.3")
    digest = summary_of("sim", *SETTINGS, *arguments)["digest"]
    for clock in ("lockstep", "realtime"):
        summary = summary_of(*FLY, *arguments, "--clock", clock)
        timing = summary["timing"]
        assert timing["law_steps"] >= 15
        if clock == "lockstep" or not (timing["missed"] or timing["law_missed"]):
            assert summary["digest"] == digest


@pytest.mark.parametrize("start", [0.3, 1.0], ids=["in flight", "last step"])
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1 / 0", "a.py raised ZeroDivisionError at"),
        ("ctypes.string_at(8)", "a.py was killed by SIGSEGV"),
        (HOLD_GIL.format(10**9), "a.py did not answer for 2 s"),
    ],
    ids=["raises", "crashes", "hangs"],
)
def test_a_law_that_fails_is_named_in_a_whole_log_and_leaves_no_process(start, code, message):
    Path("a.py").write_text(SCRIPT.format(start, code))
    timeout = 2 if "usleep" in code else 60
    result = run(*FLY, "--controller", "a.py", "--timeout", timeout)
    assert (result.returncode, message in result.stderr) == (3, True), result.stderr
    summary = rotorloop.load("a.mcap").summary
    assert (summary["outcome"], message in summary["reason"]) == ("aborted", True)
    assert is_gone()


def test_a_hung_law_ends_with_a_launcher_that_is_killed():
    Path("a.py").write_text(SCRIPT.format(0.3, HOLD_GIL.format(10**9)))
    with launched(*FLY, "--controller", "a.py", "--timeout", HANG_TIMEOUT, "--set", "duration=99"):
        wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
    wait_until(is_gone)
