"""The plant node's deadlines, late commands and time-outs, on a fake clock."""

import heapq
from collections import defaultdict
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from rotorloop.bus import pacing
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.messages import Timing, Truth
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.kernels.structs import dtype
from rotorloop.plant.node.loop import PlantNode
from rotorloop.simulation.job import prepare

PERIOD = 0.002  # s
SHORT_LATENCY = 0.0003  # s; a latency well within the period


class Fakes:
    """Stands in for the clock, the controller and the recorder.

    `latency` and `oversleep` are functions of the tick.
    """

    def __init__(self, latency, oversleep):
        self.time = 100.0
        self.dropped = 0
        self.last_drop_reason = ""
        self.latency, self.oversleep = latency, oversleep
        self.sent = []
        self.in_transit = []  # a heap of (arrival time, tick)
        self.rows = defaultdict(bytearray)

    def now(self):
        return self.time

    def wait_until(self, deadline):
        self.time = max(self.time, deadline) + self.oversleep(len(self.sent))

    def send_packed(self, topic, body):
        tick = msgpack.unpackb(body)["tick"]
        self.sent.append(self.time)
        if (latency := self.latency(tick)) is not None:
            heapq.heappush(self.in_transit, (self.time + latency, tick))

    def receive(self, timeout=0.0):
        if self.in_transit and self.in_transit[0][0] <= self.time + max(timeout, 0):
            due, tick = heapq.heappop(self.in_transit)
            self.time = max(self.time, due)
            return "command", {"tick": tick, "motors": [0.67] * 4}
        self.time += max(timeout, 0)
        return None

    def add(self, topic, record):
        self.rows[topic] += record


def do_nothing(*_):
    pass


def fly(
    latency=lambda _: SHORT_LATENCY, oversleep=lambda _: 0.0, clock="realtime", timeout=0.0, **keys
):
    overrides = {"duration": 1, "world.ground": False, "sensors.suite": "state"}
    job = prepare("demo", overrides | {k.replace("__", "."): v for k, v in keys.items()})
    fakes = Fakes(latency, oversleep)
    context = NodeContext()
    recorder = SimpleNamespace(add=fakes.add, is_due=do_nothing, flush=do_nothing, send=do_nothing)
    pace = Pace(clock, 1.0, timeout)
    summary = PlantNode(
        job.scenario, job.mission, pace, context, fakes, fakes, recorder, fakes
    ).fly()
    timing = np.frombuffer(fakes.rows["timing"], dtype(Timing))
    acting = np.frombuffer(fakes.rows["truth"], dtype(Truth))["command"]["tick"]
    return SimpleNamespace(
        summary=summary, timing=timing, acting=acting, sent=np.array(fakes.sent) - 100
    )


def test_ticks_keep_to_absolute_deadlines_however_each_sleep_overruns():
    flight = fly(oversleep=lambda _: 0.0001, duration=20)
    np.testing.assert_allclose(flight.sent, PERIOD * np.arange(10_001) + 0.0001, atol=1e-9)
    assert flight.summary["timing"]["missed"] == 0
    assert flight.summary["timing"]["jitter_us"]["max"] < 0.01
    assert flight.summary["timing"]["latency_us"]["p50"] == pytest.approx(300, rel=0.01)


def test_an_early_command_waits_for_its_tick():
    np.testing.assert_array_equal(fly(controller__delay=3).acting[3:], np.arange(498))


def test_late_and_lost_commands_are_counted_exactly_and_the_last_one_is_held():
    special = {10: None, 20: 1.5 * PERIOD, 21: 3.5 * PERIOD, 22: None, 30: 0.99 * PERIOD}
    flight = fly(latency=lambda tick: special.get(tick, SHORT_LATENCY))
    assert list(np.flatnonzero(flight.timing["missed"])) == [11, 21, 22, 23]
    assert flight.summary["timing"]["missed"] == 4
    assert list(flight.acting[10:13]) == [9, 9, 11]
    assert list(flight.acting[20:27]) == [19, 19, 20, 20, 23, 24, 25]  # 21 is overtaken
    assert flight.timing["lateness"].max() < 1e-9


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
    np.testing.assert_allclose(np.diff(flight.sent[52:]), PERIOD, atol=1e-9)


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
def test_a_spinning_clock_sleeps_once_another_program_wants_its_core(
    yield_time, sleeps, monkeypatch
):
    now, sleep_calls = [1.0], []

    def advance_clock(seconds):
        now[0] += seconds
        return now[0]

    wall = SimpleNamespace(
        perf_counter=lambda: advance_clock(1e-6),
        sleep=lambda s: sleep_calls.append(advance_clock(s)),
    )
    monkeypatch.setattr(pacing, "time", wall)
    monkeypatch.setattr(
        pacing, "os", SimpleNamespace(sched_yield=lambda: advance_clock(yield_time))
    )
    clock = pacing.Clock()
    clock.spins = True
    for _ in range(20):
        deadline = now[0] + 2e-3
        clock.wait_until(deadline)
        assert now[0] >= deadline
    assert (now[0] - deadline < 1e-5, bool(sleep_calls)) == (True, sleeps)
