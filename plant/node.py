"""The plant node. It owns time: each tick it sends the sensors, takes the answer and steps."""

import functools
from collections.abc import Callable

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.feed import Feed
from rotorloop.bus.host import Host
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Sensors, Setpoint, Summary, TimingSummary, Truth
from rotorloop.bus.pacing import Clock, Pace, Pacer, quiet_garbage_collector
from rotorloop.geometry.jit import compiled
from rotorloop.plant.build import build_plant
from rotorloop.plant.exchange import Exchange
from rotorloop.plant.report import Chronicle, summarize
from rotorloop.plant.step import advance, deliver, observe
from rotorloop.scenario.model import Scenario

# Fills in the setpoint for a tick, given whether the vehicle has landed; true when it is done.
Guide = Callable[[int, bool, Setpoint], bool]

_POLL = 0.05  # s


def run_plant(scenario: Scenario, guide: Guide, pace: Pace, bus: Bus, host: Host) -> Summary:
    node = PlantNode(scenario, guide, pace, host)
    with Link(zmq.DEALER, bus.control, bind=True) as controller, Feed(bus.record, host) as feed:
        host.ready()
        feed.connect()
        while not host.stop_reason:
            if (received := controller.receive(_POLL)) and received[0] == "ready":
                break
        quiet_garbage_collector()
        summary = node.fly(controller, feed, Clock())
        controller.send("end", {"t": summary["t"]})
        feed.flush()
        feed.send("summary", summary)
    return summary


class PlantNode:
    def __init__(self, scenario: Scenario, guide: Guide, pace: Pace, host: Host) -> None:
        self._scenario, self._guide, self._pace, self._host = scenario, guide, pace, host
        self._plant = build_plant(scenario)
        self._chronicle = Chronicle(self._plant, scenario)
        self._observe, self._advance = compiled(observe), compiled(advance)
        self._deliver = functools.partial(compiled(deliver), self._plant)

    def fly(self, controller: Link, feed: Feed, clock: Clock) -> Summary:
        plant, host, pace = self._plant, self._host, self._pace
        sensors, truth = Sensors(), Truth()
        setpoint, referee = sensors.setpoint, plant.referee
        period = 1 / (plant.rate * pace.speed) if pace.speed else 0.0
        exchange = Exchange(controller, clock, self._scenario.controller.delay, self._deliver)
        pacer, started, worst_lateness = Pacer(period, clock), clock.now(), 0.0

        flying = True
        while flying and not host.stop_reason:
            tick = plant.tick
            self._observe(plant, sensors)
            finished = self._guide(tick, referee.landed, setpoint)
            lateness = pacer.wait_for(tick)
            sent = exchange.send(sensors, lateness)
            if pace.clock == "realtime":  # a full period for the answer, however late this left
                exchange.await_answer(sent + period)
                self._check_patience(exchange, controller, clock)
            else:
                while not (exchange.await_answer(clock.now() + _POLL) or host.stop_reason):
                    self._check_patience(exchange, controller, clock)
                    feed.flush()
                    pacer.restart_at(tick)  # no sprint after a breakpoint
                if host.stop_reason:
                    break
            flying = self._advance(plant, setpoint, finished, truth)

            worst_lateness = max(worst_lateness, lateness)
            feed.add("sensors", sensors)
            feed.add("truth", truth)
            feed.add("timing", exchange.timing)
            if feed.flush_if_due(sensors.t):
                self._tell(feed, truth, exchange)

        self._tell(feed, truth, exchange)
        wall_time = clock.now() - started
        summary = summarize(plant, self._scenario, wall_time, host.stop_reason)
        summary["timing"] = TimingSummary(
            clock=pace.clock,
            ticks=plant.score.flight.count,
            missed=exchange.missed if pace.clock == "realtime" else 0,
            latency_us=exchange.latencies.microseconds(),
            lateness_max_us=1e6 * worst_lateness,
            real_time_factor=summary["duration"] / wall_time if wall_time else 0.0,
            dropped_messages=controller.dropped,
        )
        return summary

    def _check_patience(self, exchange: Exchange, controller: Link, clock: Clock) -> None:
        host = self._host
        if host.patience and clock.now() - exchange.last_heard > host.patience:
            problem = (
                f"; its last message was dropped: {controller.last_problem}"
                if controller.dropped
                else ""
            )
            host.fail(f"the controller did not answer for {host.patience:g} s{problem}")

    def _tell(self, feed: Feed, truth: Truth, exchange: Exchange) -> None:
        for event in self._chronicle.news():
            feed.send("event", event)
        self._host.status = {
            "t": truth.t,
            "mode": truth.command.mode,
            "position": tuple(truth.position),
            "reference": tuple(truth.reference),
            "latency": exchange.timing.latency,
            "missed": exchange.missed,
        }
