"""What rotorloop cannot know of a user's controller is left out, not made up."""

import json
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from support import PROJECT, run, summary_of

import rotorloop

SHORT = {"duration": 0.2}
LAW = PROJECT / "examples/law.c"
LAW_SIGNALS = {
    *("desired_attitude", "attitude_error", "position_lyapunov", "attitude_lyapunov"),
    *("unknown_force", "unknown_moment"),
}
CORE = """
class Controller:
    def __init__(self, vehicle): pass
    def step(self, sensors, setpoint): return [0.3] * 4
"""
C_CORE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *s,
                const rl_setpoint *p, rl_command *c) { c->thrust = s->tick == 5 ? 2.0f : 0.0f; }
"""


def json_messages(log, topic):
    with Path(log).open("rb") as file:
        return [json.loads(m.data) for _, _, m in make_reader(file).iter_messages([topic])]


def loaded_both_ways(log):
    """Yield the flight from the log's packed copy, and then from its JSON."""
    yield rotorloop.load(log)
    other_layout = Path(log).read_bytes().replace(b"packed; layout=", b"packed; LAYOUT=")
    Path("json.mcap").write_bytes(other_layout)
    yield rotorloop.load("json.mcap")


def test_a_users_law_has_none_of_the_built_in_laws_signals():
    flown = rotorloop.simulate("demo", SHORT, controller=LAW, log="a.mcap")
    for message in json_messages("a.mcap", "control"):
        assert LAW_SIGNALS.isdisjoint(message)
    for flight in (flown, *loaded_both_ways("a.mcap")):
        for name in LAW_SIGNALS:
            assert np.isnan(flight[f"control.{name}"]).all()
        for name in ("control.estimate.position", "truth.command.thrust"):
            assert np.isfinite(flight[name]).all()


def test_a_core_that_gives_only_motor_commands_has_no_demand():
    Path("core.py").write_text(CORE)
    flown = rotorloop.simulate("demo", SHORT, controller="core.py", log="a.mcap")
    for message in json_messages("a.mcap", "truth"):
        assert {"thrust", "moment"}.isdisjoint(message["command"])
    for flight in (flown, *loaded_both_ways("a.mcap")):
        assert np.isnan(flight["truth.command.thrust"]).all()
        assert np.isnan(flight["truth.command.moment"]).all()


def test_a_cores_demand_is_known_from_the_first_that_it_gives():
    Path("core.c").write_text(C_CORE)
    thrust = rotorloop.simulate("demo", SHORT, controller="core.c")["truth.command.thrust"]
    np.testing.assert_array_equal(thrust[4:9], [np.nan, np.nan, 2, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("command", [("sim",), ("fly", "--headless", "--clock", "lockstep")])
def test_every_command_leaves_a_missing_demand_out_and_replays_without_it(command, socket_folder):
    Path("core.py").write_text(CORE)
    for controller, known in (("core.py", False), (LAW, True)):
        run(*command, "--controller", controller, "--set", "duration=0.1", "--log", "a.mcap")
        assert set(np.isfinite(rotorloop.load("a.mcap")["truth.command.thrust"])) == {known}
        assert summary_of("replay", "a.mcap")["confirmed"]


@pytest.mark.slow
def test_a_report_draws_nothing_that_is_unknown():
    Path("core.py").write_text(CORE)
    for controller, absent in ((LAW, "Lyapunov"), (LAW, "Attitude error"), ("core.py", "demand")):
        Path("a.mcap").unlink(missing_ok=True)
        rotorloop.simulate("demo", SHORT, controller=controller, log="a.mcap")
        assert run("report", "a.mcap").returncode == 0
        page = Path("a.html").read_text("utf-8")
        assert ("Position error" in page, absent in page) == (True, False)
