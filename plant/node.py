"""The plant node. It owns time: each tick it sends the sensors, takes the answer and steps."""

import contextlib
import functools

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, checked, codec
from rotorloop.bus.feed import Feed
from rotorloop.bus.health import Pulse
from rotorloop.bus.host import Host
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.messages import Sensors, Summary, TimingSummary, Truth
from rotorloop.bus.pacing import Clock, Pace, Pacer, quiet_garbage_collector
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.geometry.jit import compiled
from rotorloop.plant.build import build_plant
from rotorloop.plant.desk import Desk, Guide
from rotorloop.plant.exchange import Exchange
from rotorloop.plant.report import Chronicle, summarize
from rotorloop.plant.step import advance, deliver, observe
from rotorloop.scenario.model import Scenario

_POLL = 0.05  # s
_REPORT_PATIENCE = 2.0  # s
_STALL = 0.25  # s; lockstep makes up for less lost time than this, and gives up on more


def run_plant(scenario: Scenario, pilot: Guide, pace: Pace, bus: Bus, host: Host) -> Summary:
    with (
        Router(bus.control, bus.key) as controller,
        Router(bus.operator, bus.key) as operator,
        Feed(bus, pace, host) as feed,
    ):
        clock = Clock()
        node = PlantNode(scenario, pilot, pace, host, controller, operator, feed, clock)
        host.ready()
        clock.spins = host.may_spin and pace.clock == "realtime"
        feed.connect()
        reports = _greet(controller, scenario, host)
        quiet_garbage_collector()
        summary = node.fly()
        feed.flush()
        with contextlib.suppress(PeerGone):
            controller.send("end", {"t": summary["t"]})
            if reports and not host.failed:
                _add_report(controller, summary)
        feed.send("summary", summary)
    return summary


def _greet(controller: Router, scenario: Scenario, host: Host) -> bool:
    """Wait for a controller; true if it will send a report."""
    while not host.stop_reason:
        if not (received := controller.receive(_POLL)):
            continue
        if received[0] != "ready":
            controller.drop(BadMessage(f"{received[0]!r:.40} came before `ready`"))
            continue
        with contextlib.suppress(PeerGone):
            controller.send("vehicle", codec("vehicle").to_map(describe_vehicle(scenario)))
            controller.exclusive = True
            return received[1].get("reports") is True
    return False


def _add_report(controller: Router, summary: Summary) -> None:
    while received := controller.receive(_REPORT_PATIENCE):
        if received[0] == "report":
            with contextlib.suppress(BadMessage):
                report = checked(*received)
                summary["timing"]["compute_us"] = report["compute_us"]
                summary["timing"]["dropped_messages"] += report["dropped"]
                if report["firmware"]:
                    summary["firmware"] = report["firmware"]
            return


class PlantNode:
    def __init__(
        self,
        scenario: Scenario,
        pilot: Guide,
        pace: Pace,
        host: Host,
        controller: Router,
        operator: Router,
        feed: Feed,
        clock: Clock,
    ) -> None:
        self._scenario, self._guide, self._pace, self._host = scenario, pilot.guide, pace, host
        self._controller, self._feed = controller, feed
        self._plant = build_plant(scenario)
        self._sensors, self._truth = Sensors(), Truth()
        self._desk = Desk(self._plant, scenario, pilot, pace, operator, feed)
        self._chronicle, self._pulse = Chronicle(self._plant, scenario), Pulse("plant")
        self._observe, self._advance = compiled(observe), compiled(advance)
        self._deliver = functools.partial(compiled(deliver), self._plant)
        self._clock, self._pacer = clock, Pacer(self._period(), clock)
        self._exchange = Exchange(
            controller, self._sensors, clock, scenario.controller.delay, self._deliver
        )

    def fly(self) -> Summary:
        pace, host, scenario = self._pace, self._host, self._scenario
        clock, exchange = self._clock, self._exchange
        self._pacer.restart_at(0)
        started = ended = clock.now()
        try:
            try:
                self._run()
            finally:
                ended = clock.now()
            if (
                pace.timeout
            ):  # a controller that hangs must not pass for one that crashed the vehicle
                self._await_answer()
        except PeerGone as gone:
            host.fail(str(gone) or "the controller disconnected")

        self._tell()
        histograms = {"latencies": exchange.latencies, "jitters": exchange.jitters}
        host.status = host.status | histograms | {"seconds": ended - started}
        summary = summarize(self._plant, scenario, ended - started, host.stop_reason)
        if host.failed:
            summary["outcome"], summary["reason"] = "aborted", host.stop_reason or ""
        elif self._desk.ended and summary["outcome"] == "completed":
            summary["reason"] = "the operator ended it"
        summary["timing"] = TimingSummary(
            clock=pace.clock,
            ticks=self._plant.score.flight.count,
            missed=exchange.missed,
            latency_us=exchange.latencies.microseconds(),
            jitter_us=exchange.jitters.microseconds(),
            lateness_max_us=1e6 * exchange.worst_lateness,
            real_time_factor=summary["duration"] / (ended - started) if ended > started else 0.0,
            dropped_messages=self._controller.dropped + self._desk.dropped,
        )
        return summary

    def _run(self) -> None:
        plant, host, desk, feed = self._plant, self._host, self._desk, self._feed
        sensors, truth, exchange, pacer = self._sensors, self._truth, self._exchange, self._pacer
        setpoint, referee = sensors.setpoint, plant.referee
        realtime, unattended = self._pace.clock == "realtime", self._scenario.mission.autostart

        while not host.stop_reason:
            tick = plant.tick
            self._observe(plant, sensors)
            finished = self._guide(tick, referee.landed, setpoint) and unattended
            if desk.new_gains:
                setpoint.gains, desk.new_gains = desk.new_gains, None
            lateness = pacer.wait_for(tick)
            exchange.send(lateness)
            if realtime:
                exchange.await_next_tick(pacer.due(tick + 1), pacer.period)
                self._check_patience()
            elif not self._await_answer():
                return
            elif lateness > _STALL:  # no sprint after a breakpoint
                pacer.restart_at(tick)
            flying = self._advance(plant, setpoint, finished, truth)

            feed.add("sensors", sensors)
            feed.add("truth", truth)
            feed.add("timing", exchange.timing)
            if not flying:
                return
            if feed.is_due(truth.t) or desk.pause_at == tick + 1:
                self._attend()

    def _attend(self) -> None:
        """Everything that is not the control loop, in the time that is left of a tick."""
        desk, pacer, timeout = self._desk, self._pacer, 0.0
        while True:
            self._tell()
            desk.serve(self._truth, self._sensors.setpoint, timeout)
            if not desk.paused or self._host.stop_reason:
                break
            timeout = _POLL
        if timeout or pacer.period != self._period():
            pacer.period = self._period()
            pacer.restart_at(self._plant.tick)

    def _period(self) -> float:
        return 1 / (self._plant.rate * self._desk.speed) if self._desk.speed else 0.0

    def _await_answer(self) -> bool:
        while not self._exchange.await_answer(self._clock.now() + _POLL):
            self._check_patience()
            self._tell()
            if self._host.stop_reason:
                return False
        return True

    def _check_patience(self) -> None:
        timeout, since = self._pace.timeout, self._exchange.asked_since
        if timeout and since is not None and self._clock.now() - since > timeout:
            link = self._controller
            why = (
                f"its last message was dropped: {link.last_problem}"
                if link.dropped
                else "it hangs, or needs a longer --timeout"
            )
            self._host.fail(f"the controller did not answer for {timeout:g} s; {why}")

    def _tell(self) -> None:
        truth, exchange, desk, feed = self._truth, self._exchange, self._desk, self._feed
        feed.t = truth.t
        feed.flush()
        for event in self._chronicle.news():
            feed.send("event", event)
        if health := self._pulse.beat(truth.t, self._controller.dropped + desk.dropped):
            feed.send(
                "health",
                {**health, "paused": desk.paused, "speed": desk.speed, "missed": exchange.missed},
            )
        self._host.status = {
            "t": truth.t,
            "mode": truth.command.mode,
            "position": tuple(truth.position),
            "reference": tuple(truth.reference),
            "missed": exchange.missed,
        }
        self._host.check_in()
