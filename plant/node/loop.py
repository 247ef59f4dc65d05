"""The plant node, which keeps the clock: each tick it sends sensors, gets a command and steps.

The ticks run in compiled code (ticks.py). This file has the start, the chores and the end.
"""

import contextlib
import functools
from collections.abc import Mapping, Sequence

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, validate_message
from rotorloop.bus.fast_link import FastLink
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Skipped
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Clock, Pace, Pacer, freeze_garbage_collector
from rotorloop.bus.summary import Summary, TimingSummary
from rotorloop.bus.vehicle import vehicle_message
from rotorloop.guidance.segment import Segment
from rotorloop.kernels.jit import compiled
from rotorloop.plant.budgets import check_budgets
from rotorloop.plant.events import EventStream
from rotorloop.plant.node.control_link import (
    ControlLink,
    Wait,
    await_tick,
    has_timed_out,
    reason_for_leaving,
)
from rotorloop.plant.node.operator_server import OperatorServer
from rotorloop.plant.node.ticks import POLL_INTERVAL, PlantExit, PlantLoop, run_paced_ticks
from rotorloop.plant.node.user_link import UserLink
from rotorloop.plant.stepper import Stepper
from rotorloop.plant.summary import summarize
from rotorloop.scenario.model import Scenario

_REPORT_TIMEOUT = 2.0  # s
_SENSOR_QUEUE = 2**15  # samples that can wait for a stalled controller, before any is lost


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
        node = PlantNode(
            scenario,
            mission,
            pace,
            context,
            controller,
            operator,
            recorder,
            Clock(),
            tuning_warnings,
        )
        context.ready()
        node.clock.spins = context.may_spin and pace.clock == "realtime"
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
        self.clock = self._pacer.clock
        self._link = ControlLink(scenario.controller.delay, pace.timeout)
        self._socket = FastLink(controller, stepper.sensors, self._link.command)
        self._loop = PlantLoop(realtime=pace.clock == "realtime")
        self._newly_skipped: list[int] = []  # the ticks that are not in the log yet
        self._run_ticks = functools.partial(
            compiled(run_paced_ticks),
            self._loop,
            self._link,
            self._socket,
            self._pacer,
            stepper.plant,
            stepper.guidance,
            stepper.mission,
            stepper.sensors,
            stepper.truth,
        )

    def handshake(self) -> Message:
        """Wait for a controller's `ready`, send it the vehicle, and return the `ready`."""
        controller, context = self._controller, self._context
        while not context.stop_reason:
            received = controller.receive(POLL_INTERVAL)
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
        clock = self.clock
        link = self._link
        self._socket.set_peer(self._controller.peer)
        self._loop.gives_demand = gives_demand
        self._pacer.restart_at(0)
        started = ended = clock.now()
        try:
            try:
                with self._loop.timer.opened():
                    self._run()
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

    def _run(self) -> None:
        """Run the control loop until the flight ends or the node is stopped."""
        operator = self._operator
        while not self._context.stop_reason:
            self._start_tick()
            reason = self._run_ticks()
            while reason not in (PlantExit.CHORES, PlantExit.ENDED):
                if reason == PlantExit.DISCONNECTED:
                    raise PeerGone
                if reason == PlantExit.MESSAGE:
                    self._handle_message()
                elif not self._await_answer(has_waited=True):
                    return
                reason = self._run_ticks()
            self._check_timeout()
            if reason == PlantExit.ENDED:
                return
            self._take_rows()
            if self._recorder.is_due(self._stepper.truth.t) or operator.paused:
                operator.between_ticks(self._publish_status, self._pacer, self._context)

    def _start_tick(self) -> None:
        """Sample the sensors, send what goes ahead of them, and set when the loop next returns."""
        stepper, operator, loop = self._stepper, self._operator, self._loop
        stepper.sense()
        tick = stepper.sensors.tick
        if operator.new_gains:
            stepper.sensors.setpoint.gains = operator.new_gains
            operator.new_gains = None
        self._user_link.send(tick, stepper.preview())
        stops = [operator.pause_at] if operator.pause_at > tick else []
        if (config := self._scenario.controller).preview:
            stops.append(tick + config.law_ticks - tick % config.law_ticks)
        loop.chores_tick = min(stops, default=-1)
        loop.chores_time = self.clock.now() + self._recorder.time_to_flush()

    def _handle_message(self) -> None:
        """Handle the controller's message that the compiled loop has left."""
        link = self._link
        try:
            topic, message = self._controller.unpack(self._socket.take())
            self._newly_skipped += link.accept(topic, message, self.clock, self._plant)
        except BadMessage as problem:
            self._controller.drop(problem)
            link.has_dropped = True
        else:
            if (signals := message.get("signals")) not in (None, {}):
                self._user_link.log_signals(link.command.tick, signals)

    def _await_answer(self, has_waited: bool = False) -> bool:
        """Wait for the answer to the last tick. Return false if the node is stopped first."""
        link = self._link
        arguments = link, self._socket, self.clock, self._plant, link.tick
        while True:
            if has_waited:
                self._check_timeout()
                self._publish_status()
                if self._context.stop_reason:
                    return False
            deadline = self.clock.now() + POLL_INTERVAL
            while (wait := compiled(await_tick)(*arguments, deadline)) == Wait.MESSAGE:
                self._handle_message()
            if wait == Wait.ANSWERED:
                return True
            has_waited = True

    def _take_rows(self) -> None:
        """Move the loop's rows to the recorder's batch."""
        loop = self._loop
        for topic in ("sensors", "truth", "timing"):
            self._recorder.add(topic, memoryview(getattr(loop, topic))[: loop.row_count])
        loop.row_count = 0

    def _check_timeout(self) -> None:
        """Fail the flight if the controller has not answered for longer than `--timeout`."""
        if has_timed_out(self._link, self.clock.now()):
            timeout = self._pace.timeout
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
        if ticks := self._newly_skipped:  # ahead of the rows, so that replay knows of them in time
            recorder.send("skipped", Skipped(t=ticks[0] / self._plant.rate, ticks=ticks))
            self._newly_skipped = []
        self._take_rows()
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
