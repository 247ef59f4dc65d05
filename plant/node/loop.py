"""The plant node, which keeps the clock: each tick it sends sensors, gets a command and steps."""

import contextlib
from collections.abc import Mapping, Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, validate_message
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Skipped, mark_missing_demand
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Clock, Pace, Pacer, freeze_garbage_collector
from rotorloop.bus.summary import Summary, TimingSummary
from rotorloop.bus.vehicle import vehicle_message
from rotorloop.guidance.segment import Segment
from rotorloop.plant.budgets import check_budgets
from rotorloop.plant.events import EventStream
from rotorloop.plant.node.control_link import ControlLink, reason_for_leaving
from rotorloop.plant.node.operator_server import OperatorServer
from rotorloop.plant.node.user_link import UserLink
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import summarize
from rotorloop.scenario.model import Scenario

_POLL_INTERVAL = 0.05  # s
_REPORT_TIMEOUT = 2.0  # s
_SENSOR_QUEUE = 2**15  # samples that can wait for a stalled controller, before any is lost
_MAX_CATCH_UP = (
    0.25  # s; lockstep catches up on less lateness than this, and else restarts its schedule
)


def run_plant(
    scenario: Scenario,
    mission: Sequence[Segment],
    pace: Pace,
    bus: Bus,
    context: NodeContext,
    tuning_warnings: Mapping[str, str] | None = None,
) -> Summary:
    """Open the plant's sockets, wait for a controller, fly, and return the summary.

    `tuning_warnings` has, by its name, the warning for an operator who changes a gain.
    """
    with (
        Router(bus.control, bus.key, _SENSOR_QUEUE) as controller,
        Router(bus.operator, bus.key) as operator,
        RecorderClient(bus, pace, context) as recorder,
    ):
        clock = Clock()
        node = PlantNode(
            scenario, mission, pace, context, controller, operator, recorder, clock, tuning_warnings
        )
        context.ready()
        clock.spins = context.may_spin and pace.clock == "realtime"
        recorder.connect()
        ready = node.handshake()
        freeze_garbage_collector()
        summary = node.fly(gives_demand=ready.get("demands") is True)
        recorder.flush()
        with contextlib.suppress(PeerGone):
            controller.send("end", {"t": summary["t"]})
            if ready.get("reports") is True and not context.failed:
                # A law may still be in its last step, which may take up to the timeout.
                timeout = max(_REPORT_TIMEOUT, 0 if context.stop_reason else pace.timeout + 1)
                _add_report(controller, summary, context, timeout)
        check_budgets(summary, scenario.expect)
        recorder.send("summary", summary)
    return summary


def _add_report(controller: Router, summary: Summary, context: NodeContext, timeout: float) -> None:
    """Wait for the controller's report, and add its figures, or its failure, to `summary`."""
    while received := controller.receive(timeout):
        if received[0] == "end" and received[1].get("reason"):
            summary["outcome"] = "aborted"
            summary["reason"] = reason_for_leaving(received[1])
            context.fail(summary["reason"])
            return
        if received[0] == "report":
            with contextlib.suppress(BadMessage):
                report = validate_message(*received)
                for name in ("compute_us", "law_steps", "law_missed", "law_compute_us"):
                    if name in report:
                        summary["timing"][name] = report[name]
                summary["timing"]["dropped_messages"] += report["dropped"]
                if report["firmware"]:
                    summary["firmware"] = report["firmware"]
            return


class PlantNode:
    """The paced loop around a `Stepper`, with its links to controller, operator and recorder."""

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
        tuning_warnings: Mapping[str, str] | None = None,
    ) -> None:
        self._scenario = scenario
        self._pace = pace
        self._context = context
        self._controller = controller
        self._recorder = recorder
        self._clock = clock
        self._stepper = stepper = Stepper(scenario, mission)
        stepper.warm_up()
        self._plant = stepper.plant
        self._plant.monitor.waits_for_operator = not scenario.mission.autostart
        self._user_link = user_link = UserLink(scenario, controller, recorder)
        self._operator = OperatorServer(
            stepper, scenario, pace, operator, recorder, user_link, tuning_warnings
        )
        self._events = EventStream(self._plant, scenario)
        self._heartbeat = Heartbeat("plant")
        self._pacer = Pacer(self._operator.period, clock)
        self._link = ControlLink(
            controller,
            stepper.sensors,
            clock,
            scenario.controller.delay,
            stepper.deliver,
            user_link.log_signals,
        )

    def handshake(self) -> Message:
        """Wait for a controller's `ready`, send it the vehicle, and return the `ready`."""
        controller, context = self._controller, self._context
        while not context.stop_reason:
            received = controller.receive(_POLL_INTERVAL)
            if not received:
                continue
            topic, ready = received
            if topic != "ready":
                controller.drop(BadMessage(f"{topic!r:.40} came before `ready`"))
                continue
            try:
                self._user_link.start(ready)
            except PeerGone as error:
                context.fail(str(error))
                break
            with contextlib.suppress(PeerGone):
                parameters = self._user_link.parameters
                controller.send("vehicle", vehicle_message(self._scenario, parameters))
                controller.exclusive = True
                return ready
        return {}

    def fly(self, gives_demand: bool = False) -> Summary:
        """Run the flight to its end, and return the summary with its timing figures.

        `gives_demand` says that a thrust and moment of zero in a command are meant.
        """
        pace = self._pace
        context = self._context
        scenario = self._scenario
        clock = self._clock
        link = self._link
        self._pacer.restart_at(0)
        started = ended = clock.now()
        try:
            try:
                self._run(gives_demand)
            finally:
                ended = clock.now()
            # Wait for the last answer, so that a controller that hangs is not mistaken for one that
            # crashed the vehicle.
            if pace.timeout:
                self._await_answer()
        except PeerGone as error:
            context.fail(str(error) or "the controller disconnected")

        self._publish_status()
        histograms = {"latencies": link.latencies, "jitters": link.jitters}
        context.status = context.status | histograms | {"seconds": ended - started}
        summary = summarize(self._plant, scenario, ended - started, context.stop_reason)
        summary["warnings"] += self._user_link.warnings
        if context.failed:
            summary["outcome"] = "aborted"
            summary["reason"] = context.stop_reason or ""
        elif self._operator.ended and summary["outcome"] == "completed":
            summary["reason"] = "the operator ended it"
        summary["timing"] = TimingSummary(
            clock=pace.clock,
            ticks=self._plant.score.flight.count,
            missed=link.missed_deadlines,
            skipped=link.skipped_ticks,
            latency_us=link.latencies.microseconds(),
            jitter_us=link.jitters.microseconds(),
            lateness_max_us=1e6 * link.max_lateness,
            real_time_factor=summary["duration"] / (ended - started) if ended > started else 0.0,
            dropped_messages=self._controller.dropped + self._operator.dropped,
        )
        return summary

    def _run(self, gives_demand: bool) -> None:
        """Run the control loop until the flight ends or the node is stopped."""
        stepper = self._stepper
        link = self._link
        user_link = self._user_link
        pacer = self._pacer
        operator = self._operator
        recorder = self._recorder
        sensors = stepper.sensors
        truth = stepper.truth
        realtime = self._pace.clock == "realtime"
        while not self._context.stop_reason:
            stepper.sense()
            tick = sensors.tick
            if operator.new_gains:
                sensors.setpoint.gains = operator.new_gains
                operator.new_gains = None
            user_link.send(tick, stepper.preview())
            lateness = pacer.wait_for(tick)
            link.send(lateness)
            if realtime:
                link.await_next_tick(pacer.due(tick + 1), pacer.period)
                self._check_timeout()
            elif not self._await_answer():
                return
            elif lateness > _MAX_CATCH_UP:  # do not rush to catch up after a breakpoint
                pacer.restart_at(tick)
            flying = stepper.advance()

            gives_demand = gives_demand or not mark_missing_demand(truth.command)
            recorder.add("sensors", sensors)
            recorder.add("truth", truth)
            recorder.add("timing", link.timing)
            if not flying:
                return
            if recorder.is_due(truth.t) or operator.pause_at == tick + 1:
                operator.between_ticks(self._publish_status, pacer, self._context)

    def _await_answer(self) -> bool:
        """Wait for the answer to the last tick. Return false if the node is stopped first."""
        while not self._link.await_answer(self._clock.now() + _POLL_INTERVAL):
            self._check_timeout()
            self._publish_status()
            if self._context.stop_reason:
                return False
        return True

    def _check_timeout(self) -> None:
        """Fail the flight if the controller has not answered for longer than `--timeout`."""
        timeout = self._pace.timeout
        since = self._link.waiting_since
        if timeout and since is not None and self._clock.now() - since > timeout:
            link = self._controller
            cause = (
                f"its last message was dropped: {link.last_drop_reason}"
                if link.dropped
                else "it hangs, or needs a longer --timeout"
            )
            self._context.fail(f"the controller did not answer for {timeout:g} s; {cause}")

    def _publish_status(self) -> None:
        """Send the buffered rows, new events and health to the recorder, and update the status."""
        truth = self._stepper.truth
        link = self._link
        operator = self._operator
        recorder = self._recorder
        recorder.t = truth.t
        if ticks := link.newly_skipped:  # ahead of the rows, so that replay knows of them in time
            recorder.send("skipped", Skipped(t=ticks[0] / self._plant.rate, ticks=ticks))
            link.newly_skipped = []
        recorder.flush()
        for event in self._events.take_new():
            recorder.send("event", event)
        if health := self._heartbeat.beat(truth.t, self._controller.dropped + operator.dropped):
            extra = {
                "paused": operator.paused,
                "speed": operator.speed,
                "missed": link.missed_deadlines,
                "skipped": link.skipped_ticks,
            }
            recorder.send("health", {**health, **extra})
        self._context.status = {
            "t": truth.t,
            "mode": truth.command.mode,
            "position": tuple(truth.position),
            "reference": tuple(truth.reference),
            "missed": link.missed_deadlines,
            "skipped": link.skipped_ticks,
        }
        self._context.housekeeping()
