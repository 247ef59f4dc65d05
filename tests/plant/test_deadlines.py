"""The plant node's deadlines, late commands and time-outs, on a fake clock."""

import heapq
import math
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
import zmq
from node_fakes import START, FakeClock, FakeRecorder, fast_pack, peer_of, waiting_messages

from rotorloop.bus.histogram import Histogram
from rotorloop.bus.link import Router
from rotorloop.bus.messages import Timing, Truth
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace, Pacer
from rotorloop.kernels.structs import dtype
from rotorloop.plant.node.loop import PlantNode
from rotorloop.simulation.job import prepare

PERIOD = 0.002  # s
SHORT_LATENCY = 0.0003  # s; a latency well within the period
RESOLUTION = 3e-9  # s; the clock and each sleep are rounded to nanoseconds


def short_command(tick):
    """A command as a user's program may send it, which Python decodes."""
    return msgpack.packb({"tick": tick, "motors": [0.67] * 4})


def full_command(tick):
    """A command as the controller node sends it, which compiled code decodes."""
    return fast_pack({"tick": tick, "motors": [0.67] * 4}, "command")


class Controller(FakeClock):
    """Answers the plant while its clock waits. `latency` and `oversleep` take the tick."""

    def __init__(self, socket, latency, oversleep, answers):
        super().__init__()
        self.socket, self.latency, self.oversleep, self.answers = (
            socket,
            latency,
            oversleep,
            answers,
        )
        self.sent = []  # the time of each sensor message
        self.in_transit = []  # a heap of (arrival time, tick)

    def sleep(self, seconds):
        self._receive()
        super().sleep(seconds + self.oversleep(len(self.sent)))

    def select(self, timeout):
        self._receive()
        arrival = self.in_transit[0][0] if self.in_transit else math.inf
        self.time = max(self.time, min(arrival, self.time + timeout))
        if arrival <= self.time:
            for body in self.answers(heapq.heappop(self.in_transit)[1]):
                self.socket.send_multipart([b"command", body])

    def _receive(self):
        for _, body in waiting_messages(self.socket):
            tick = msgpack.unpackb(body)["tick"]
            self.sent.append(self.time)
            if (latency := self.latency(tick)) is not None:
                heapq.heappush(self.in_transit, (self.time + latency, tick))


def fly(
    latency=lambda _: SHORT_LATENCY,
    oversleep=lambda _: 0.0,
    clock="realtime",
    timeout=0.0,
    answers=lambda tick: [full_command(tick)],
    **keys,
):
    overrides = {"duration": 1, "world.ground": False, "sensors.suite": "state"}
    job = prepare("demo", overrides | {k.replace("__", "."): v for k, v in keys.items()})
    recorder, operator = FakeRecorder(), SimpleNamespace(dropped=0)
    router = Router("inproc://control", None)
    with peer_of(router, zmq.DEALER, "inproc://control") as socket:
        controller = Controller(socket, latency, oversleep, answers)
        node = PlantNode(
            *(job.scenario, job.mission, Pace(clock, 1.0, timeout), NodeContext()),
            *(router, operator, recorder, controller.clock),
        )
        socket.send_multipart([b"ready", msgpack.packb({"t": 0.0})])
        node.handshake()
        assert socket.recv_multipart()[0] == b"vehicle"
        summary = node.fly()
    return SimpleNamespace(
        summary=summary,
        timing=np.frombuffer(recorder.rows["timing"], dtype(Timing)),
        acting=np.frombuffer(recorder.rows["truth"], dtype(Truth))["command"]["tick"],
        sent=np.array(controller.sent) - START,
        skipped=[tick for message in recorder.messages["skipped"] for tick in message["ticks"]],
    )


def test_ticks_keep_to_absolute_deadlines_however_each_sleep_overruns():
    flight = fly(oversleep=lambda _: 0.0001, duration=20)
    expected = PERIOD * np.arange(1, 10_001) + 0.0001  # there is no sleep before tick 0
    np.testing.assert_allclose(flight.sent[1:], expected, rtol=0, atol=RESOLUTION)
    assert flight.summary["timing"]["missed"] == 0
    assert flight.summary["timing"]["jitter_us"]["max"] == pytest.approx(100, abs=0.01)
    assert np.ptp(flight.timing["lateness"][1:]) < 1e-8
    assert flight.summary["timing"]["latency_us"]["p50"] == pytest.approx(300, rel=0.01)


def test_only_a_command_in_another_form_is_left_to_python(monkeypatch):
    topics = []
    unpack = Router.unpack
    monkeypatch.setattr(Router, "unpack", lambda *args: topics.append(args[1][1]) or unpack(*args))
    flight = fly(answers=lambda tick: [full_command(tick) if tick % 100 else short_command(tick)])
    assert topics == [b"ready"] + [b"command"] * 6
    assert flight.summary["digest"] == fly().summary["digest"]


@pytest.mark.parametrize("clock", ["realtime", "lockstep"])
def test_a_command_for_a_tick_that_is_not_waiting_is_dropped(clock):
    def answers(tick):
        wrong = [tick - 1, tick + 1, tick - 8192, tick + 8192, -(2**63)] if tick == 50 else []
        return map(full_command, [*wrong, tick])

    flight = fly(answers=answers, clock=clock)
    timing = flight.summary["timing"]
    assert (timing["dropped_messages"], timing["missed"], timing["skipped"]) == (5, 0, 0)
    np.testing.assert_array_equal(flight.acting[1:], np.arange(500))


def test_bad_messages_that_never_stop_do_not_hold_up_the_ticks(monkeypatch):
    select, drop, controllers = Controller.select, Router.drop, []

    def send_another(router, problem):
        drop(router, problem)
        controllers[-1].time += 0.0003
        controllers[-1].socket.send(b"junk")

    monkeypatch.setattr(
        Controller, "select", lambda *args: controllers.append(args[0]) or select(*args)
    )
    monkeypatch.setattr(Router, "drop", send_another)
    flight = fly(answers=lambda _: [b"junk"], duration=0.1, controller__delay=3)
    assert flight.summary["timing"]["missed"] == 48  # of 51 ticks; no command is due at the first 3
    assert flight.summary["timing"]["real_time_factor"] > 0.9


def test_an_early_command_waits_for_its_tick():
    np.testing.assert_array_equal(fly(controller__delay=3).acting[3:], np.arange(498))


@pytest.mark.parametrize("form", [full_command, short_command])
def test_late_and_lost_commands_are_counted_exactly_and_the_last_one_is_held(form):
    special = {10: None, 20: 1.5 * PERIOD, 21: 3.5 * PERIOD, 22: None, 30: 0.99 * PERIOD}
    flight = fly(
        latency=lambda tick: special.get(tick, SHORT_LATENCY), answers=lambda tick: [form(tick)]
    )
    assert list(np.flatnonzero(flight.timing["missed"])) == [11, 21, 22, 23]
    assert flight.summary["timing"]["missed"] == 4
    assert list(flight.acting[10:13]) == [9, 9, 11]
    assert list(flight.acting[20:27]) == [19, 19, 20, 20, 23, 24, 25]  # 21 is overtaken
    assert flight.timing["lateness"].max() < RESOLUTION


def test_a_tick_counts_as_skipped_once_a_later_one_is_answered():
    special = {1: None, 2: 1.5 * PERIOD, 5: None}  # 2 is answered after 3
    flight = fly(latency=lambda tick: special.get(tick, SHORT_LATENCY))
    assert (flight.skipped, flight.summary["timing"]["skipped"]) == ([1, 2, 5], 3)


def test_a_longer_delay_gives_a_slow_controller_its_time_without_drift():
    flight = fly(latency=lambda _: 2.5 * PERIOD, controller__delay=3)
    assert flight.summary["timing"]["missed"] == 0
    assert flight.sent[-1] == pytest.approx(1.0)


def test_the_plants_own_lateness_is_no_missed_deadline_and_is_caught_up():
    flight = fly(oversleep=lambda tick: 0.02 if tick == 100 else 0.0)
    assert flight.summary["timing"]["missed"] == 0
    assert flight.summary["timing"]["lateness_max_us"] == pytest.approx(20_000)
    np.testing.assert_allclose(
        np.diff(flight.sent[100:110]), SHORT_LATENCY
    )  # as fast as answers come
    assert flight.sent[120] == pytest.approx(120 * PERIOD)
    assert flight.summary["digest"] == fly().summary["digest"]


def test_lockstep_waits_for_a_breakpoint_and_does_not_catch_up_after_it():
    flight = fly(latency=lambda tick: 600 if tick == 50 else SHORT_LATENCY, clock="lockstep")
    assert (flight.summary["outcome"], flight.summary["digest"]) == (
        "completed",
        fly().summary["digest"],
    )
    np.testing.assert_allclose(np.diff(flight.sent[52:]), PERIOD, atol=RESOLUTION)


@pytest.mark.parametrize("clock", ["realtime", "lockstep"])
def test_a_silent_controller_ends_the_flight_after_the_time_out(clock):
    flight = fly(
        lambda tick: SHORT_LATENCY if tick < 50 else None, clock=clock, timeout=3, duration=60
    )
    assert flight.summary["outcome"] == "aborted"
    assert "did not answer for 3 s" in flight.summary["reason"]
    assert flight.summary["duration"] == pytest.approx(
        3.1 if clock == "realtime" else 0.098, abs=0.003
    )


def test_percentiles_are_numpys():
    samples, histogram = np.random.default_rng(1).lognormal(-8, 1, 50_000), Histogram()
    for sample in samples:
        histogram.add(sample)
    expected = 1e6 * np.percentile(samples, [50, 99, 99.9, 100])
    np.testing.assert_allclose(list(histogram.microseconds().values()), expected, rtol=0.012)


@pytest.mark.parametrize(("yield_time", "sleeps"), [(1e-6, False), (3e-3, True)])
def test_a_spinning_clock_sleeps_once_another_program_wants_its_core(yield_time, sleeps):
    class BusyCore(FakeClock):
        has_slept = False

        def sleep(self, seconds):
            self.has_slept = True
            super().sleep(seconds)

        def yield_core(self):
            self.time += yield_time

    core = BusyCore()
    core.clock.spins = True
    pacer = Pacer(2e-3, core.clock)
    for _ in range(20):
        pacer.restart_at(0)
        deadline = core.time + 2e-3
        pacer.wait_for(1)
        assert core.time >= deadline - RESOLUTION
    assert (core.time - deadline < 1e-5, core.has_slept) == (True, sleeps)


def test_a_signal_that_ends_a_sleep_does_not_make_the_tick_early_or_busy():
    class Interrupted(FakeClock):
        def sleep(self, seconds):
            lengths.append(seconds)
            super().sleep(min(seconds, 0.4))

    lengths, core = [], Interrupted()
    assert Pacer(1.0, core.clock).wait_for(1) == pytest.approx(0, abs=RESOLUTION)
    assert lengths == pytest.approx([1.0, 0.6, 0.2], abs=1e-3)
