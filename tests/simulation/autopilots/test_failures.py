"""An autopilot that fails gives its cause and a whole log, and never a pass."""

import re
import socket
from pathlib import Path

import pytest
from standins.flights import (
    HOVER,
    NAMES,
    X500,
    StandIn,
    autopilot_events,
    distances,
    each_kind,
    fly_with,
    has_ended,
    move_ports,
    verdict,
    waypoints,
)
from support import HANG_TIMEOUT

import rotorloop
from rotorloop.bus.address import runtime_home
from rotorloop.simulation.autopilots import warm_up
from rotorloop.simulation.autopilots.mission import pilot
from rotorloop.simulation.job import prepare

pytestmark = pytest.mark.usefixtures("socket_folder")
slow = pytest.mark.slow

REASON = "Preflight Fail: the left propeller is missing, and so is the right one"
ROUTE = waypoints((4, 0, 2), (4, 4, 2))
each_mission = pytest.mark.parametrize("mission", [HOVER, ROUTE], ids=["streamed", "its own"])


def passes(flight):
    return flight.summary["outcome"] == "completed" and not flight.summary["broken"]


def lose(standin, overrides=ROUTE, timeout=HANG_TIMEOUT):
    """Fly until the stand-in fails. Check what is left, and return the log and the error's text."""
    job = prepare({}, X500 | overrides, standin.controller)
    summary, failure = fly_with(job, timeout, Path("a.mcap"))
    flight = rotorloop.load("a.mcap")
    assert isinstance(failure, rotorloop.NodeError)
    assert flight.summary == summary
    assert verdict(flight) == ("aborted", str(failure).partition("\n")[0])
    assert all(map(has_ended, standin.noted("pid")))
    assert not any(Path(folder).exists() for folder in standin.noted("folder"))
    return flight, str(failure)


@each_kind
def test_one_that_never_connects_is_given_ten_times_the_timeout(kind):
    flight, error = lose(StandIn(kind, "never connects"), timeout=0.02)
    assert error == f"{NAMES[kind]} did not connect within 0.2 s; check its path"
    assert len(flight) == 0


@pytest.mark.parametrize(("kind", "advice"), [("px4", "none_iris"), ("ardupilot", "--model JSON")])
def test_a_user_who_has_started_none_is_told_how(kind, advice, monkeypatch):
    move_ports(monkeypatch)
    summary, _ = fly_with(prepare({}, X500, kind), timeout=0.01)
    assert summary["outcome"] == "aborted"
    assert re.search(f"did not connect within 0.1 s; .*{advice}", summary["reason"])


@each_kind
def test_a_port_that_is_taken_is_explained(kind, monkeypatch):
    ports = {"px4": (socket.SOCK_STREAM, 4560), "ardupilot": (socket.SOCK_DGRAM, 9002)}
    protocol, port = ports[kind]
    with socket.socket(type=protocol) as other:
        other.bind(("127.0.0.1", port + move_ports(monkeypatch)))
        with pytest.raises(rotorloop.NodeError, match=f"other simulator, or use .* {kind}:PATH"):
            rotorloop.simulate({}, X500, controller=kind)


def test_the_folder_of_a_flight_that_was_killed_is_cleared_by_the_next(monkeypatch):
    stale = runtime_home() / "px4-0/log/2024-01-01/00_00_00.ulg"
    stale.parent.mkdir(parents=True)
    stale.touch()
    standin = StandIn("px4", "never connects", move_ports(monkeypatch))
    flight, _ = lose(standin, {"mission.autostart": False, "duration": 1}, timeout=0.001)
    assert not stale.parents[2].exists()
    assert not any(Path(log).stat().st_size == 0 for log in flight.summary["autopilot"]["logs"])


def test_a_file_that_is_no_program_is_explained():
    standin = StandIn("ardupilot")
    standin.program.write_bytes(b"\0\1\2")
    assert lose(standin)[1] == f"{standin.program} cannot be started: Exec format error"


@slow
@each_kind
@pytest.mark.parametrize("quirk", ["dies", "restarts", "hangs"])
def test_losing_it_in_the_air_gives_the_cause(kind, quirk):
    flight, error = lose(StandIn(kind, quirk), timeout=3 if quirk == "hangs" else HANG_TIMEOUT)
    causes = {
        "dies": r".*7\nIts last output:\n  out of memory",
        "restarts": ".*restarted",
        "hangs": "did not answer for 3 s; it hangs, or needs a longer --timeout",
    }
    assert re.fullmatch(f"{NAMES[kind]} {causes[quirk]}", error)
    assert flight.t[-1] == pytest.approx(1, abs=0.1)
    assert "armed" in autopilot_events(flight)
    assert [Path(log).exists() for log in flight.summary["autopilot"]["logs"]] == [True]


@slow
@pytest.mark.parametrize(
    ("kind", "quirk", "cause"),
    [
        ("px4", "refuses to arm", f"refused to arm: {REASON}"),
        ("ardupilot", "refuses to arm", f"refused to arm: {REASON}"),
        ("px4", "never ready", f"was not ready to arm after 6 s: {REASON}"),
        ("px4", "refuses the mission", "refused item 1 .*MAV_MISSION_UNSUPPORTED"),
        ("px4", "falls silent", "sent no heartbeat for 10 s"),
    ],
)
def test_a_refusal_gives_its_own_words(kind, quirk, cause, monkeypatch):
    monkeypatch.setattr(warm_up, "_READY_TIME", 6.0)
    flight, error = lose(StandIn(kind, quirk))
    assert re.fullmatch(f"{NAMES[kind]} {cause}", error)
    assert any(REASON in text for text in autopilot_events(flight)) == (REASON in cause)


@slow
@each_mission
@pytest.mark.parametrize(
    ("kind", "quirk", "action"),
    [
        ("px4", "lands by itself", "land"),
        ("ardupilot", "lands by itself", "LAND"),
        ("px4", "declares a failsafe", "(offboard|mission|take-off|hold)"),
    ],
)
def test_a_failsafe_fails_the_flight_although_it_lands_well(kind, quirk, action, mission):
    flight = StandIn(kind, quirk).fly(mission)
    outcome, reason = verdict(flight)
    assert (outcome, flight.summary["failsafe"]) == ("failsafe", "autopilot")
    action = rf"gave up its task at 1\.\d\d s, and then was in its {action} mode"
    assert re.fullmatch(f"autopilot: {NAMES[kind]} {action}: Compass lost", reason)
    assert flight["truth.on_ground"][-1]


@slow
@each_mission
def test_disarming_in_the_air_is_a_failsafe_and_a_crash(mission):
    summary = StandIn("px4", "disarms").fly(mission).summary
    assert (summary["outcome"], summary["failsafe"]) == ("crashed", "autopilot")


@slow
def test_the_command_stop_is_no_failsafe():
    stop = {"mission.duration": 5, "commands": [{"at": 4, "action": "stop"}]}
    flight = StandIn("px4").fly(HOVER | stop)
    assert (flight.summary["outcome"], flight.summary["failsafe"]) == ("crashed", None)
    assert not flight["truth.command.motors"][flight.t > 4.1].any()


@slow
def test_outputs_that_are_not_finite_end_the_flight():
    flight = StandIn("px4", "non-finite outputs").fly(HOVER)
    assert flight.summary["outcome"] == "aborted"
    assert "finite" in flight.summary["reason"]
    assert flight.t[-1] == pytest.approx(1, abs=0.1)


@slow
def test_a_rate_gain_that_is_too_high_is_found_by_its_oscillation():
    changes = {"world.wind": [2, 0, 0], "controller.parameters": {"MC_PITCHRATE_P": 1.0}}
    flight = StandIn("px4").fly(HOVER | changes)
    assert flight.summary["outcome"] == "aborted"
    assert flight.summary["reason"].startswith("it oscillated in pitch at ")


@slow
def test_it_may_come_no_nearer_to_a_waypoint_for_60_s():
    flight = StandIn("px4", "stalls").fly(ROUTE)
    assert verdict(flight) == ("aborted", "it came no nearer to the take-off's height for 60 s")
    assert 60 < flight.t[-1] < 63


@slow
@each_mission
@pytest.mark.parametrize("quirk", ["never lifts off", "never lands"])
def test_a_flight_that_does_not_get_on_is_ended(quirk, mission, monkeypatch):
    monkeypatch.setattr(pilot, "_STALL_TIME", 4.0)
    flight = StandIn("px4", quirk).fly(mission)
    goal = "the ground" if quirk == "never lands" else "the take-off"
    assert flight.summary["outcome"] == "aborted"
    assert any(text.startswith(f"it came no nearer to {goal}") for text in flight.summary["broken"])


@slow
@each_mission
def test_a_duration_does_not_hide_that_it_never_lifted_off(mission):
    flight = StandIn("px4", "never lifts off").fly(mission | {"duration": 3})
    assert verdict(flight) == ("aborted", "it never lifted off")


@slow
@each_mission
def test_a_duration_does_not_hide_a_landing_that_makes_no_progress(mission):
    """As for any controller, it must have sunk by 5 cm in the last 2 s."""
    flight = StandIn("px4", "never lands").fly(mission | {"duration": 14})
    assert flight.position[flight.t > 10, 2] == pytest.approx(2, abs=0.3)
    assert not passes(flight)


@slow
def test_a_duration_does_not_hide_a_take_off_that_never_ends():
    mission = {"mission.kind": "hover", "mission.position": [20, 0, 15], "duration": 15}
    flight = StandIn("px4", "stalls in the take-off").fly(mission)
    assert distances(flight, (20, 0, 15)).min() > 20
    assert not passes(flight)


@slow
def test_a_mission_that_the_duration_cuts_short_gives_a_warning():
    with pytest.warns(rotorloop.InputWarning, match="ended on the way to mission.points"):
        flight = StandIn("px4").fly(waypoints((50, 0, 2)) | {"duration": 3})
    assert verdict(flight) == ("completed", "the time is up")


@slow
@each_kind
def test_a_waypoint_that_is_passed_too_far_off_is_named(kind):
    mission = waypoints((2, 0, 2), (2, 4, 2), (4, 0, 2)) | {"expect.stray_max": 2}
    outcome, reason = verdict(StandIn(kind, "skips 2").fly(mission))
    assert outcome == "aborted"
    missed = re.fullmatch(r"it missed .*\[2\].* by (.*) m; expect.stray_max allows 2 m", reason)
    assert float(missed[1]) == pytest.approx(4, abs=0.2)


@slow
@pytest.mark.parametrize(
    ("points", "quirk", "more"),
    [
        ([(15, 0, 2), (0, 0, 2)], "skips 1", {}),
        ([(3, 0, 2), (6, 0, 2), (9, 0, 2), (12, 0, 2)], "skips 1 2 3 4", {}),
        ([(0, 1, 2), (12, 1, 2), (0, 1, 2), (12, 1, 2)], "skips 3", {}),
        ([(8, 0, 2), (1, 0, 2)], "skips 1", {"expect.mission_max": 1, "expect.position_max": 1}),
        ([(15, 0, 2), (0, 0, 2)], "skips 1", {"duration": 3}),
    ],
    ids=["out and back", "all of them", "a second lap", "with bounds on the error", "cut short"],
)
def test_leaving_out_a_part_of_the_route_is_no_pass(points, quirk, more):
    assert not passes(StandIn("px4", quirk).fly(waypoints(*points) | more))


@slow
@pytest.mark.parametrize(
    ("name", "problem"), [("NO_SUCH_GAIN", "has no such parameter"), ("READ_ONLY", "keeps it at 7")]
)
def test_a_parameter_that_is_not_taken_is_an_error_but_from_a_file_a_warning(name, problem):
    standin = StandIn("px4")
    with pytest.raises(rotorloop.InputError, match=f"^controller.parameters.{name}: PX4 {problem}"):
        standin.fly(HOVER | {"controller.parameters": {name: 1}})
    assert has_ended(*standin.noted("pid"))
    assert standin.noted("armed") == []

    warning = "keeps its own value of" if name == "READ_ONLY" else "does not have"
    Path("my.params").write_text(f"MC_ROLL_P 6\n{name} 1\n")
    with pytest.warns(rotorloop.InputWarning, match=f"PX4 {warning} {name}$"):
        standin.fly(HOVER | {"controller.parameter_file": "my.params", "duration": 0.1})
