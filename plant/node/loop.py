"""The plant node. It owns time: each tick it sends the sensors, takes the answer and steps."""

import contextlib
from collections.abc import Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, checked, codec
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Summary, TimingSummary
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Clock, Pace, Pacer, freeze_garbage_collector
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.guidance.segment import Segment
from rotorloop.plant.node.control_link import ControlLink
from rotorloop.plant.node.operator_server import OperatorServer
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import EventStream, summarize
from rotorloop.scenario.model import Scenario

_POLL = 0.05  # s
_REPORT_PATIENCE = 2.0  # s
_STALL = 0.25  # s; lockstep makes up for less lost time than this, and gives up on more


def run_plant(
    scenario: Scenario, mission: Sequence[Segment], pace: Pace, bus: Bus, context: NodeContext
) -> Summary:
    with (
        Router(bus.control, bus.key) as controller,
        Router(bus.operator, bus.key) as operator,
        RecorderClient(bus, pace, context) as recorder,
    ):
        clock = Clock()
        node = PlantNode(scenario, mission, pace, context, controller, operator, recorder, clock)
        context.ready()
        clock.spins = context.may_spin and pace.clock == "realtime"
        recorder.connect()
        reports = _greet(controller, scenario, context)
        freeze_garbage_collector()
        summary = node.fly()
        recorder.flush()
        with contextlib.suppress(PeerGone):
            controller.send("end", {"t": summary["t"]})
            if reports and not context.failed:
                _add_report(controller, summary)
        recorder.send("summary", summary)
    return summary


def _greet(controller: Router, scenario: Scenario, context: NodeContext) -> bool:
    """Wait for a controller; true if it will send a report."""
    while not context.stop_reason:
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
        mission: Sequence[Segment],
        pace: Pace,
        context: NodeContext,
        controller: Router,
        operator: Router,
        recorder: RecorderClient,
        clock: Clock,
    ) -> None:
        self._scenario, self._pace, self._context = scenario, pace, context
        self._controller, self._recorder, self._clock = controller, recorder, clock
        self._stepper = stepper = Stepper(scenario, mission)
        stepper.warm_up()
        self._plant = stepper.plant
        self._plant.monitor.waits_for_operator = not scenario.mission.autostart
        self._operator = OperatorServer(stepper, scenario, pace, operator, recorder)
        self._events = EventStream(self._plant, scenario)
        self._heartbeat = Heartbeat("plant")
        self._pacer = Pacer(self._period(), clock)
        self._link = ControlLink(
            controller, stepper.sensors, clock, scenario.controller.delay, stepper.deliver
        )

    def fly(self) -> Summary:
        pace, context, scenario = self._pace, self._context, self._scenario
        clock, link = self._clock, self._link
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
            context.fail(str(gone) or "the controller disconnected")

        self._tell()
        histograms = {"latencies": link.latencies, "jitters": link.jitters}
        context.status = context.status | histograms | {"seconds": ended - started}
        summary = summarize(self._plant, scenario, ended - started, context.stop_reason)
        if context.failed:
            summary["outcome"], summary["reason"] = "aborted", context.stop_reason or ""
        elif self._operator.ended and summary["outcome"] == "completed":
            summary["reason"] = "the operator ended it"
        summary["timing"] = TimingSummary(
            clock=pace.clock,
            ticks=self._plant.score.flight.count,
            missed=link.missed,
            latency_us=link.latencies.microseconds(),
            jitter_us=link.jitters.microseconds(),
            lateness_max_us=1e6 * link.worst_lateness,
            real_time_factor=summary["duration"] / (ended - started) if ended > started else 0.0,
            dropped_messages=self._controller.dropped + self._operator.dropped,
        )
        return summary

    def _run(self) -> None:
        stepper, link, pacer = self._stepper, self._link, self._pacer
        operator, recorder = self._operator, self._recorder
        sensors, truth = stepper.sensors, stepper.truth
        realtime = self._pace.clock == "realtime"
        while not self._context.stop_reason:
            stepper.sense()
            tick = sensors.tick
            if operator.new_gains:
                sensors.setpoint.gains = operator.new_gains
                operator.new_gains = None
            lateness = pacer.wait_for(tick)
            link.send(lateness)
            if realtime:
                link.await_next_tick(pacer.due(tick + 1), pacer.period)
                self._check_patience()
            elif not self._await_answer():
                return
            elif lateness > _STALL:  # no sprint after a breakpoint
                pacer.restart_at(tick)
            flying = stepper.advance()

            recorder.add("sensors", sensors)
            recorder.add("truth", truth)
            recorder.add("timing", link.timing)
            if not flying:
                return
            if recorder.is_due(truth.t) or operator.pause_at == tick + 1:
                self._attend()

    def _attend(self) -> None:
        """Everything that is not the control loop, in the time that is left of a tick."""
        operator, pacer, timeout = self._operator, self._pacer, 0.0
        while True:
            self._tell()
            operator.serve(timeout)
            if not operator.paused or self._context.stop_reason:
                break
            timeout = _POLL
        if timeout or pacer.period != self._period():
            pacer.period = self._period()
            pacer.restart_at(self._plant.tick)

    def _period(self) -> float:
        return 1 / (self._plant.rate * self._operator.speed) if self._operator.speed else 0.0

    def _await_answer(self) -> bool:
        while not self._link.await_answer(self._clock.now() + _POLL):
            self._check_patience()
            self._tell()
            if self._context.stop_reason:
                return False
        return True

    def _check_patience(self) -> None:
        timeout, since = self._pace.timeout, self._link.asked_since
        if timeout and since is not None and self._clock.now() - since > timeout:
            link = self._controller
            why = (
                f"its last message was dropped: {link.last_problem}"
                if link.dropped
                else "it hangs, or needs a longer --timeout"
            )
            self._context.fail(f"the controller did not answer for {timeout:g} s; {why}")

    def _tell(self) -> None:
        truth, link, operator, recorder = (
            self._stepper.truth,
            self._link,
            self._operator,
            self._recorder,
        )
        recorder.t = truth.t
        recorder.flush()
        for event in self._events.news():
            recorder.send("event", event)
        if health := self._heartbeat.beat(truth.t, self._controller.dropped + operator.dropped):
            recorder.send(
                "health",
                {
                    **health,
                    "paused": operator.paused,
                    "speed": operator.speed,
                    "missed": link.missed,
                },
            )
        self._context.status = {
            "t": truth.t,
            "mode": truth.command.mode,
            "position": tuple(truth.position),
            "reference": tuple(truth.reference),
            "missed": link.missed,
        }
        self._context.check_in()
