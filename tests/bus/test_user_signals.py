"""A user's signals in memory and in the log. The messages are written here, not by a controller."""

import json
import math
import threading
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader
from support import HANG_TIMEOUT, wait_until

import rotorloop
from rotorloop.bus.address import parse_bus
from rotorloop.bus.link import subscribe
from rotorloop.bus.log import reader
from rotorloop.bus.log.copy import copy_log
from rotorloop.bus.log.csv import export_csv
from rotorloop.bus.log.memory import MemoryLog
from rotorloop.bus.log.recorder import record
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.log.writer import LogWriter
from rotorloop.bus.messages import Truth
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.simulation.job import prepare

NAN, INF = math.nan, math.inf


def info(**controller):
    message = prepare("demo").info("sim")
    message["scenario"]["controller"] |= controller
    return message


def write_ticks(sink, signals, start=0):
    """Write a tick for each entry of `signals`, and a `user` message unless the entry is empty."""
    for tick, values in enumerate(signals, start):
        if values:
            sink.write("user", {"t": tick / 500, "tick": tick, "signals": values})
        sink.write_rows("truth", bytes(Truth(t=tick / 500, tick=tick)))


def in_memory(signals, **controller):
    log = MemoryLog()
    log.write("info", info(**controller))
    write_ticks(log, signals)
    return log


def random_signals(seed, count=300):
    """Return what is recorded at each tick, and the array that each signal should give."""
    random = np.random.default_rng(seed)
    shapes = {"t": (), "tick": (3,), "one": (1,), "null": (), "größe": (2,), "signals": ()}
    signals, expected = [{} for _ in range(count)], {}
    for name, shape in shapes.items():
        values = random.choice(
            [NAN, INF, -INF, 0.0, 1e-300, *random.normal(size=9)], (count, *shape)
        )
        recorded = (random.random(count) < 0.7) & (np.arange(count) > random.integers(count // 2))
        for tick in np.flatnonzero(recorded):
            signals[tick][name] = values[tick].tolist()
        values[~recorded] = NAN
        expected[f"user.{name}"] = values
    return signals, expected


def assert_has(flight, expected):
    assert {name for name in flight.signals if name.startswith("user.")} == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(flight[name], values[: len(flight.t)], name, strict=True)


@pytest.mark.parametrize("seed", range(3))
def test_signals_are_the_same_in_memory_in_a_log_in_its_json_and_in_its_copy(seed, monkeypatch):
    signals, expected = random_signals(seed)
    with LogWriter(Path("a.mcap"), info()) as log:
        write_ticks(log, signals)
    copy_log(Path("a.mcap"), Path("copy.mcap"))
    assert_has(rotorloop.Flight(in_memory(signals)), expected)
    assert_has(rotorloop.load("a.mcap"), expected)
    assert_has(rotorloop.load("copy.mcap"), expected)
    monkeypatch.setattr(reader, "_load_packed", lambda _: None)  # as after a change of layout
    assert_has(rotorloop.load("a.mcap"), expected)


def test_a_value_lasts_for_one_period_of_the_law():
    log = in_memory([{}, {"a": 1.0}, {}, {"a": 2.0}, {}, {}, {}, {"a": 3.0}], law_rate=250)
    np.testing.assert_array_equal(rotorloop.Flight(log)["user.a"], [NAN, 1, 1, 2, 2, NAN, NAN, 3])


def test_a_laws_answer_lasts_until_the_next():
    log = in_memory([{}] * 6, law_rate=250)
    for tick, sample_tick in ((2, 0), (5, 2)):
        answer = {"sample_tick": sample_tick, "compute": 0.001, "missed": tick == 5}
        log.write("law", {"t": tick / 500, "tick": tick, **answer})
    flight = rotorloop.Flight(log)
    np.testing.assert_array_equal(flight["law.sample_tick"], [NAN, NAN, 0, 0, 0, 2])
    np.testing.assert_array_equal(flight["law.missed"], [NAN, NAN, 0, 0, 0, 1])


def test_a_flight_does_not_change_when_its_log_grows():
    log = in_memory([{"a": 1.0}])
    early = rotorloop.Flight(log)
    write_ticks(log, [{"a": 2.0, "b": 3.0}], start=1)
    assert_has(early, {"user.a": np.array([1.0])})
    assert rotorloop.Flight(log)["user.a"].tolist() == [1.0, 2.0]


def test_a_cut_log_and_its_copy_keep_the_signals_before_the_cut():
    signals, expected = random_signals(4, 2000)
    with LogWriter(Path("a.mcap"), info()) as log:
        for start in range(0, 2000, 200):
            write_ticks(log, signals[start : start + 200], start)
            log._flush()
    whole = Path("a.mcap").read_bytes()
    for percent in (70, 75, 80):
        Path("cut.mcap").write_bytes(whole[: len(whole) * percent // 100])
        with pytest.warns(rotorloop.InputWarning, match="cut short"):
            cut = rotorloop.load("cut.mcap")
        with pytest.warns(rotorloop.InputWarning, match="cut short"):
            copy_log(Path("cut.mcap"), Path(f"{percent}.mcap"))
        assert 1000 < len(cut.t) < 2000
        assert_has(cut, expected)
        assert_has(rotorloop.load(f"{percent}.mcap"), expected)


def test_the_last_schema_names_every_signal_for_the_viewers():
    with LogWriter(Path("a.mcap"), info()) as log:
        write_ticks(log, [{"early": 1.0}, {"early": 2.0}, {"late": [1.0, 2.0]}, {"early": 3.0}])
    with Path("a.mcap").open("rb") as file:
        found = list(make_reader(file).iter_messages(["user"]))
    schemas = [json.loads(schema.data) for schema, _, _ in found]
    assert len({schema.name for schema, _, _ in found}) == 1
    assert schemas[-1]["properties"]["signals"]["properties"] == {
        "early": {"type": "number"},
        "late": {"type": "array", "items": {"type": "number"}},
    }
    for schema, (_, _, message) in zip(schemas, found, strict=True):
        jsonschema.validate(json.loads(message.data), schema)


def test_the_recorder_logs_and_publishes_what_a_node_adds(socket_folder):
    signals, expected = random_signals(5)
    bus, context = parse_bus(str(socket_folder)), NodeContext()
    recorder = threading.Thread(target=record, args=(bus, info(), Path("a.mcap"), context))
    recorder.start()
    try:
        with (
            subscribe(bus, ["user"]) as viewer,
            RecorderClient(bus, Pace("lockstep", 0), NodeContext()) as client,
        ):
            client.connect()

            def is_subscribed():
                client.send("user", {"t": 0.0, "tick": 0, "signals": {}})
                return viewer.receive(0.01)

            wait_until(is_subscribed)
            for tick, values in enumerate(signals):
                client.add_message("user", {"t": tick / 500, "tick": tick, "signals": values})
                client.add("truth", Truth(t=tick / 500, tick=tick))
            client.add_message("event", {"t": 0.0, "kind": "command", "text": "a"})
            client.flush()
            while (seen := viewer.receive(HANG_TIMEOUT)[1])["tick"] < len(signals) - 1:
                pass
            np.testing.assert_equal(seen["signals"], signals[-1])
    finally:
        context.stop_reason = "done"
        recorder.join()
    flight = rotorloop.load("a.mcap")
    assert_has(flight, expected)
    assert flight.events[0]["text"] == "a"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cut short")
def test_a_laws_flight_is_the_same_when_logged_saved_or_copied_and_exports_as_csv():
    def law(state, setpoint):
        error = setpoint.preview.position[1] - state.position
        rotorloop.record(error=error, cost=INF if setpoint.t > 1 else NAN)
        return rotorloop.Acceleration(6 * error - 4 * state.velocity)

    keys = {"duration": 2, "controller.law_rate": 50}
    keys["controller.preview"] = {"horizon": 0.1, "step": 0.02}
    flight = rotorloop.simulate("demo", keys, controller=law, log="a.mcap")
    flight.save("saved.mcap")
    copy_log(Path("a.mcap"), Path("copy.mcap"))
    assert flight["user.cost"][-1] == INF
    for log in map(Path, ("saved.mcap", "copy.mcap")):
        np.testing.assert_equal(dict(rotorloop.load(log)), dict(flight))
        for topic in ("user", "law", "preview"):
            original, other = (list(reader.read_log(p, {topic})) for p in (Path("a.mcap"), log))
            assert repr(other) == repr(original) != "[]"
    assert export_csv(Path("saved.mcap"), Path("a.csv")) == 1001
    with Path("saved.mcap").open("rb") as file:
        for schema, _, message in make_reader(file).iter_messages(["law", "preview"]):
            jsonschema.validate(json.loads(message.data), json.loads(schema.data))
