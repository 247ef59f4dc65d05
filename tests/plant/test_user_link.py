"""Parameters, preview and signals on the wire, between a real plant node and a plain program."""

import contextlib
import math
import runpy
import threading
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from support import HANG_TIMEOUT, PROJECT, wait_until

import rotorloop
from rotorloop.bus.address import parse_bus
from rotorloop.bus.codec import validate_message
from rotorloop.bus.log.reader import read_log
from rotorloop.bus.log.recorder import record
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.operator_client import Operator
from rotorloop.bus.pacing import Pace
from rotorloop.plant.node.loop import run_plant
from rotorloop.simulation.job import prepare

pytestmark = pytest.mark.slow

HOVER = {"initial.position": [0, 0, 2], "mission.kind": "hover", "sensors.suite": "state"}
PREVIEW = {"controller.preview": {"horizon": 0.1, "step": 0.02}, "controller.law_rate": 100}


@contextlib.contextmanager
def flying(folder, overrides, program):
    """Run a plant, a recorder and `program(address)` in threads, and yield an operator."""
    job = prepare("demo", HOVER | overrides, "external")
    bus, contexts = parse_bus(str(folder)), [NodeContext(), NodeContext()]
    pace = Pace("lockstep", 0, HANG_TIMEOUT)
    threads = [
        threading.Thread(target=target, args=arguments, daemon=True)
        for target, *arguments in (
            (program, bus.control),
            (run_plant, job.scenario, job.mission, pace, bus, contexts[0]),
            (record, bus, job.info("lockstep"), Path("a.mcap"), contexts[1]),
        )
    ]
    for thread in threads:
        thread.start()
    try:
        with Operator(bus, HANG_TIMEOUT) as operator:
            yield operator
    except BaseException:
        contexts[0].stop_reason = "the test failed"
        raise
    finally:
        for thread in threads:
            thread.join(HANG_TIMEOUT)


class Program:
    """An external controller that holds its motors at hover, and keeps what it is sent."""

    last_words = None  # its answer to `end`

    def __init__(self, signals=lambda _: None, **ready):
        self.signals, self.ready, self.received = signals, ready, []

    def __call__(self, address):
        with zmq.Context() as context, context.socket(zmq.DEALER) as plant:
            plant.linger = 1000
            plant.connect(address)
            plant.send_multipart([b"ready", msgpack.packb({"t": 0.0, **self.ready})])
            topic = None
            while topic != b"end":
                topic, body = plant.recv_multipart()
                message = msgpack.unpackb(body)
                self.received.append((topic.decode(), message))
                if topic == b"sensors":
                    tick = message["tick"]
                    command = {"tick": tick, "motors": [0.7] * 4, "signals": self.signals(tick)}
                    plant.send_multipart([b"command", msgpack.packb(command)])
            if self.last_words:
                plant.send_multipart([b"end", msgpack.packb(self.last_words)])

    def on(self, topic):
        return [message for name, message in self.received if name == topic]


def fly(folder, program, overrides=None):
    with flying(folder, {"duration": 0.1} | (overrides or {}), program):
        pass
    return rotorloop.load("a.mcap")


def logged(topic):
    return [message for _, message in read_log(Path("a.mcap"), {topic})]


def test_a_program_that_asks_for_nothing_gets_only_the_released_topics(socket_folder):
    program = Program()
    overrides = PREVIEW | {"controller.parameters.kp": 2, "duration": 1000}
    overrides["world.ground"] = False
    with flying(socket_folder, overrides, program) as operator:
        with pytest.raises(rotorloop.Refused, match="takes no parameters"):
            operator.parameters(kp=3)
        operator.end()
    assert {topic for topic, _ in program.received} == {"vehicle", "sensors", "end"}


def test_the_vehicle_has_the_believed_lag_and_limits_and_the_parameters(socket_folder):
    program = Program(parameters={"kp": 6.0, "kd": 4.0})
    overrides = PREVIEW | {
        "controller.parameters": {"kp": 8, "kdd": 1},
        "controller.limits.tilt": 0.5,
        "vehicle.motor": {"lag_up": 0.03, "lag_down": 0.05, "idle": 0.1},
        "plant.vehicle.motor.lag_up": 0.2,
    }
    flight = fly(socket_folder, program, overrides)
    (vehicle,) = program.on("vehicle")
    full_thrust = 4 * vehicle["thrust_coefficient"] * vehicle["max_speed"] ** 2
    assert vehicle["motor_lag"] == [0.03, 0.05]
    assert [vehicle["limits"][name] for name in ("tilt", "min_thrust", "max_thrust")] == (
        pytest.approx([0.5, full_thrust / 100, full_thrust])
    )
    assert (vehicle["law_period"], vehicle["law_delay"]) == (0.01, 0.01)
    assert vehicle["parameters"] == {"kp": 8, "kd": 4.0, "kdd": 1}
    assert logged("parameters") == [{"t": 0, "tick": 0, "values": vehicle["parameters"]}]
    assert any("kdd" in text and "did you mean kd" in text for text in flight.summary["warnings"])


def test_a_preview_comes_before_its_sensors_and_foretells_the_setpoint(socket_folder):
    program = Program(preview=True)
    flight = fly(socket_folder, program, PREVIEW | {"mission.kind": "circle", "duration": 0.3})
    previews = program.on("preview")
    assert [preview["tick"] for preview in previews] == list(range(0, 151, 5))
    for (topic, message), (next_topic, following) in zip(
        program.received, program.received[1:], strict=False
    ):
        if topic == "preview":
            assert (next_topic, following["tick"]) == ("sensors", message["tick"])
    assert previews[10]["position"] == flight["sensors.setpoint.position"][50:101:10].tolist()
    assert [p["position"] for p in logged("preview")] == [p["position"] for p in previews]


def test_changed_parameters_arrive_at_their_logged_tick_and_wrong_ones_change_none(socket_folder):
    start = {"kp": 6.0, "steps": 3, "self": [1.0, 2.0]}
    program = Program(parameters=start)
    with flying(socket_folder, {"duration": 1000, "world.ground": False}, program) as operator:
        operator.pause()
        for values, reason in (
            ({"kp": 1, "kq": 2}, "kq is not a parameter; the controller has kp, steps, self"),
            ({"kp": [1]}, "kp must stay one number"),
            ({"kp": 1, "self": [1, 2, 3]}, "self must stay a list of length 2"),
            ({"self": 1}, "self must stay a list"),
            ({}, "give new values for any of kp"),
            *(
                ({"kp": bad}, "kp must be a number")
                for bad in (math.nan, "1", None, True, 10**30, object(), [[1], [2, 3]])
            ),
        ):
            with pytest.raises(rotorloop.Refused, match=reason):
                operator.parameters(**values)
        assert operator.state()["parameters"] == start
        operator.parameters(kp=np.int64(8), steps=4.0)
        t = operator.parameters(self=np.array([-1e-12, 0]))
        expected = {"kp": 8.0, "steps": 4, "self": [-1e-12, 0.0]}
        assert repr(operator.state()["parameters"]) == repr(expected)
        operator.end()
    (change,) = program.on("parameters")
    assert (repr(change["values"]), change["t"]) == (repr(expected), t)
    after = program.received[program.received.index(("parameters", change)) + 1]
    assert (after[0], after[1]["tick"]) == ("sensors", change["tick"])
    flight = rotorloop.load("a.mcap")
    request = next(request for request in flight.requests if request["action"] == "parameters")
    assert (request["tick"], repr(request["values"])) == (change["tick"], "{'kp': 8.0, 'steps': 4}")
    assert "parameters (kp = 8.0, steps = 4)" in [event["text"] for event in flight.events]


def test_validation_keeps_a_whole_number_whole():
    values = {"steps": 4, "kp": 2.0, "sizes": [1, 2.0]}
    checked = validate_message("parameters", {"t": 0.0, "tick": 0, "values": values})
    assert repr(checked["values"]) == repr(values)


def test_signals_in_commands_are_logged_at_their_tick(socket_folder):
    def signals(tick):
        return {"tick": 2 * tick, "m": [[tick, -math.inf], [math.nan, True]]} if tick % 2 else {}

    flight = fly(socket_folder, Program(signals))
    assert flight["user.tick"][1::2].tolist() == list(range(2, 101, 4))
    assert np.isnan(flight["user.tick"][::2]).all()
    np.testing.assert_array_equal(flight["user.m"][7], [7, -math.inf, math.nan, 1])
    assert flight.summary["timing"]["dropped_messages"] == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ({"a": [1, 2]}, "a was one number and is now an array of shape (2,)"),
        ({f"s{i}": 0.0 for i in range(1000)}, "a flight can have 200 names"),
        ({"b": [0] * 5000}, "has 5,000 numbers"),
        ({"a": "text"}, "must be real numbers"),
        ({"a.b": 1}, "cannot name a signal"),
        ([], "must be a map"),
    ],
)
def test_a_signal_that_breaks_a_rule_ends_the_flight_with_a_whole_log(socket_folder, wrong, reason):
    flight = fly(socket_folder, Program(lambda tick: wrong if tick == 20 else {"a": tick}))
    assert flight.summary["outcome"] == "aborted"
    assert "signals at 0.04 s" in flight.summary["reason"]
    assert reason in flight.summary["reason"]
    assert flight["user.a"].tolist() == list(range(20))


@pytest.mark.parametrize("declared", [["kp"], {"kp": "six"}, {"k p": 1}, None])
def test_a_wrong_declaration_ends_the_flight_with_the_reason(socket_folder, declared):
    summary = fly(socket_folder, Program(parameters=declared)).summary
    assert summary["outcome"] == "aborted"
    assert summary["reason"].startswith("the controller's ready.parameters: ")


def test_a_controller_that_fails_after_its_last_command_does_not_pass(socket_folder):
    program = Program(reports=True)
    program.last_words = {"t": 0.1, "reason": "the law raised"}
    summary = fly(socket_folder, program).summary
    assert (summary["outcome"], summary["reason"]) == ("aborted", "the law raised")


def test_the_external_example_uses_a_changed_gain(socket_folder):
    """Against a steady force F, a PD law rests F / (m kp) from its setpoint."""
    main = runpy.run_path(str(PROJECT / "examples/external.py"))["main"]
    overrides = {"duration": 1000, "mission.duration": 1000, "sensors.noise_scale": 0}
    overrides |= {"plant.vehicle.mass": 1.05 * 4.34, "controller.parameters.kp": 5}
    overrides |= {"plant.rotors": "quadratic"}
    with flying(socket_folder, overrides, main) as operator:
        wait_until(lambda: operator.state()["t"] > 6)
        changed_at = operator.parameters(kp=10)
        operator.wait(6)
        operator.end()
    distance = rotorloop.load("a.mcap")["user.distance"]
    sag = 0.05 * 9.81 / np.array([5, 10])
    assert distance[[round(500 * changed_at), -1]] == pytest.approx(sag, rel=0.01)
