"""Logs, scenarios, vehicles and sweeps of earlier releases still open whole.

Expected values are read from each file with the format's own library.
"""

import contextlib
import csv
import json
import shlex
import shutil
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from mcap import records
from mcap.exceptions import EndOfFile
from mcap.stream_reader import StreamReader
from typer.testing import CliRunner

import rotorloop
from rotorloop.launch.cli import app

RELEASE = Path(__file__).parent / "0.1.0"
TICK_TOPICS = ("truth", "sensors", "control", "timing")


def messages_in(log):
    topics, messages = {}, defaultdict(list)
    with log.open("rb") as file, contextlib.suppress(EndOfFile):
        for record in StreamReader(file).records:
            if isinstance(record, records.Channel):
                topics[record.id] = record.topic
            elif isinstance(record, records.Message):
                messages[topics[record.channel_id]].append(json.loads(record.data))
    return messages


def leaves(name, value):
    if not isinstance(value, dict):
        yield name, value
        return
    for key, inner in value.items():
        yield from leaves(f"{name}.{key}", inner)


def assert_holds_every_message(flight, log):
    messages = messages_in(log)
    for topic in TICK_TOPICS:
        assert len(flight[f"{topic}.t"]) == len(messages[topic]) > 20
        stored = defaultdict(dict)
        for row, message in enumerate(messages[topic]):
            for signal, value in leaves(topic, message):
                stored[signal][row] = value
        for signal, values in stored.items():
            assert flight[signal][list(values)].tolist() == list(values.values()), signal
    (info,) = messages["info"]
    for name in ("name", "clock", "controller", "scenario"):
        assert getattr(flight, name) == info[name]
    assert (flight.events, flight.requests) == (messages["event"], messages["request"])
    assert [flight.summary] == (messages["summary"] or [None])


def command(*words):
    result = CliRunner().invoke(app, [str(word) for word in words])
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(params=["as stored", "from its JSON alone"])
def copy_of(request):
    """A release whose structs differ cannot use a log's packed copy, so both ways must work."""

    def copy(name):
        content = (RELEASE / name).read_bytes()
        if request.param != "as stored":
            content = without_attachments(content)
        Path(name).write_bytes(content)
        return Path(name)

    return copy


def without_attachments(content):
    kept, at = bytearray(content[:8]), 8
    while at + 9 <= len(content):
        opcode, end = content[at], at + 9 + int.from_bytes(content[at + 1 : at + 9], "little")
        if opcode != 0x09:
            kept += content[at:end]
        at = end
    return bytes(kept) + content[at:]


def test_a_log_with_operator_commands_opens_whole(copy_of):
    log = copy_of("operated.mcap")
    flight = rotorloop.load(log)
    assert_holds_every_message(flight, log)
    actions = {request["action"] for request in flight.requests}
    assert actions >= {"take-off", "gains", "goto", "wind", "gust", "fault", "mend", "end"}


def test_a_log_that_was_cut_short_gives_all_that_it_holds(copy_of):
    log = copy_of("cut.mcap")
    with pytest.warns(rotorloop.InputWarning, match="cut short"):
        assert_holds_every_message(rotorloop.load(log), log)


@pytest.mark.parametrize("name", ["operated.mcap", "cut.mcap"])
def test_a_log_exports_every_tick(name):
    command("export", RELEASE / name, "--csv", "flight.csv")
    rows = np.genfromtxt("flight.csv", delimiter=",", names=True)
    truth = messages_in(RELEASE / name)["truth"]
    assert rows["z"].tolist() == [message["position"][2] for message in truth]


def test_a_log_gives_a_report():
    command("report", RELEASE / "operated.mcap", "--out", "report.html")
    (summary,) = messages_in(RELEASE / "operated.mcap")["summary"]
    assert summary["digest"] in Path("report.html").read_text("utf-8")


def test_a_log_replays_with_its_operator_commands():
    stored = messages_in(RELEASE / "operated.mcap")
    result = CliRunner().invoke(app, ["replay", str(RELEASE / "operated.mcap"), "--json"])
    replayed = json.loads(result.stdout)
    assert replayed["ticks"] == len(stored["truth"])
    assert replayed["requests"] == len(stored["request"])
    assert replayed["logged_digest"] == stored["summary"][0]["digest"]


def test_the_scenario_in_a_log_flies_again():
    stored = rotorloop.load(RELEASE / "operated.mcap").scenario
    flight = rotorloop.simulate(stored, {"duration": 1})
    assert flight.summary["outcome"] == "completed"


def test_a_saved_scenario_keeps_every_value_and_flies():
    flight = rotorloop.simulate(RELEASE / "scenario.toml")
    assert (flight.summary["reason"], flight.summary["broken"]) == ("landed", [])
    stored = dict(leaves("", tomllib.loads((RELEASE / "scenario.toml").read_text())))
    flown = dict(leaves("", flight.scenario))
    for key, value in stored.items():
        if key in (".faults", ".commands", ".world.gusts"):
            assert all(a.items() <= b.items() for a, b in zip(value, flown[key], strict=True))
        else:
            assert flown[key] == value, key


def test_a_fitted_vehicle_keeps_every_value_and_flies():
    flight = rotorloop.simulate("demo", {"vehicle.preset": RELEASE / "vehicle.toml"})
    assert (flight.summary["reason"], flight.summary["broken"]) == ("landed", [])
    assert flight.summary["mission_rms"] < 0.05
    stored = tomllib.loads((RELEASE / "vehicle.toml").read_text())
    stored["inertia"] = np.diag(stored["inertia"]).tolist()
    del stored["description"]
    tuning = {name: flight.scenario["controller"][name] for name in ("gains", "limits")}
    flown = dict(leaves("", flight.scenario["vehicle"] | tuning))
    assert dict(leaves("", stored)).items() <= flown.items()


def stored_rows():
    with (RELEASE / "sweep/flights.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "arguments",
    [[RELEASE / "sweep"], [str(RELEASE / "sweep/flights.csv")], [RELEASE / "sweep/flights.csv", 6]],
    ids=["folder", "file", "file and count"],
)
def test_a_sweep_opens_with_every_cell(arguments):
    rows = stored_rows()
    table = rotorloop.Table(*arguments)
    assert table.columns == list(rows[0])
    assert 0 < table.pass_rate == np.mean([row["passed"] == "1" for row in rows]) < 1
    for stored, row in zip(rows, table, strict=True):
        for column, cell in stored.items():
            assert row[column] == (cell if isinstance(row[column], str) else json.loads(cell))


def test_the_command_in_a_sweeps_row_still_flies():
    row = next(row for row in stored_rows() if row["passed"] == "1")
    words = shlex.split(row["command"].replace("fly demo --clock lockstep", "sim demo"))
    assert json.loads(command(*words[1:], "--json"))["outcome"] == row["outcome"]


def test_a_new_sweep_in_the_same_folder_loses_no_stored_file():
    shutil.copytree(RELEASE / "sweep", "sweep")
    vary = {"world.wind": "disc(9)", "controller.delay": [1, 40]}
    overrides = {"mission.duration": 2, "expect.position_max": 0.17}
    with pytest.warns(rotorloop.InputWarning, match=r"rotorloop 0\.1\.0.*sweep/old-1"):
        rotorloop.sweep("demo", vary, overrides, flights=6, out="sweep", workers=1)
    kept = {path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert {path.read_bytes() for path in (RELEASE / "sweep").iterdir()} <= kept
