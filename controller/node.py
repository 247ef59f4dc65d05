"""The controller node: one command for each sensor message, or for the newest after an overrun."""

import gc
import os
import time
from collections import deque

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, codec, validate_message
from rotorloop.bus.fast_codec import FastCodec
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.link import Link
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Command, Control, Ready, Sensors, Vehicle
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace, freeze_garbage_collector
from rotorloop.bus.summary import Report
from rotorloop.controller.targets.base import Target

_POLL_INTERVAL = 0.05  # s


def run_controller(target: Target, pace: Pace, bus: Bus, context: NodeContext) -> None:
    """Connect to the plant, and run `target` as its controller until the flight ends."""
    with (
        Link(zmq.DEALER, bus.control, bus.key, bind=False) as plant,
        RecorderClient(bus, pace, context) as recorder,
    ):
        node = ControllerNode(target, plant, recorder)
        target.is_timed = True
        target.warm_up()
        freeze_garbage_collector()
        context.ready()
        recorder.connect()
        while not (context.stop_reason or plant.has_peer(_POLL_INTERVAL)):
            pass
        ready = Ready(t=0.0, reports=True, demands=target.gives_demand)
        if target.is_users:
            ready["parameters"], ready["preview"] = target.parameters, True
        plant.send("ready", ready)
        try:
            node.run(context, realtime=pace.clock == "realtime")
        except NodeError as error:
            plant.send("end", {"t": recorder.t, "reason": str(error).partition("\n")[0]})
            raise
        finally:
            gc.unfreeze()  # so that the target's objects can be finalized


class ControllerNode:
    """The loop that answers the sensor messages with commands, and logs the controller.

    It skips to the newest sample once the oldest that waits has missed its deadline, and no
    sooner. So a flight with no missed deadline does not depend on the timing.
    """

    def __init__(self, target: Target, plant: Link, recorder: RecorderClient) -> None:
        self._target, self._plant, self._recorder = target, plant, recorder
        self._sensors, self._command, self._control = Sensors(), Command(), Control()
        self._sensors_codec = FastCodec("sensors", self._sensors)
        plant.fast_codec = self._sensors_codec
        self._command_codec = FastCodec("command", self._command)
        self._compute_times = Histogram()
        self._heartbeat = Heartbeat("controller")
        self._vehicle = Vehicle()  # its delay stays 0 until the plant sends it
        self._waiting: deque[Sensors] = deque()  # received and not yet answered, oldest first
        self._inbox: deque[tuple[str, Message]] = deque()  # for the target, each before its tick
        self._last_tick = -1  # the newest that has been received
        self._ended = False

    def run(self, context: NodeContext, realtime: bool) -> None:
        """Answer the plant until the flight ends, and then send it the controller's report."""
        plant = self._plant
        waiting = self._waiting
        vehicle = self._vehicle
        disconnected = False
        while waiting or not self._ended:
            while realtime and not self._ended and self._receive(0.0):
                pass
            idle_since = time.perf_counter()
            if waiting:
                self._skip_if_overrun()
                self._answer(waiting.popleft())
            elif self._ended or self._receive(_POLL_INTERVAL):
                # A sample this new cannot have missed its deadline, so do not look for a newer one.
                if waiting and time.perf_counter() - idle_since < vehicle.delay * vehicle.period:
                    self._answer(waiting.popleft())
            elif context.stop_reason:
                break
            else:
                self._flush_log_and_health()
                if disconnected:
                    context.fail("the plant disconnected")
                # Receive once more before failing: the plant's last messages may be in transit.
                disconnected = not plant.has_peer()
        while not (self._target.finish() or context.stop_reason):
            pass
        self._log_messages()
        self._recorder.flush()
        context.status = {"compute_times": self._compute_times}
        report = Report(
            t=self._recorder.t,
            compute_us=self._compute_times.microseconds(),
            dropped=plant.dropped,
            firmware=self._target.report(),
        )
        if schedule := self._target.schedule:
            report["law_steps"], report["law_missed"] = schedule.steps, schedule.missed
            report["law_compute_us"] = schedule.compute_times.microseconds()
        plant.send("report", report)

    def _receive(self, timeout: float) -> bool:
        """Handle the plant's next message. Return false if none comes within `timeout` seconds."""
        if not (received := self._plant.receive(timeout)):
            return False
        try:
            self._handle_message(*received)
        except BadMessage as problem:
            self._plant.drop(problem)
        return True

    def _handle_message(self, topic: str, message: Message) -> None:
        if topic == "sensors":
            self._sensors_codec.fill(message)
            if self._sensors.tick <= self._last_tick:
                raise BadMessage("its tick is not new")
            self._last_tick = self._sensors.tick
            self._waiting.append(Sensors.from_buffer_copy(self._sensors))  # type: ignore[attr-defined]
        elif topic in ("parameters", "preview"):
            self._inbox.append((topic, validate_message(topic, message)))
        elif topic == "vehicle":
            codec("vehicle").fill(self._vehicle, message)
        elif topic == "end":
            self._ended = True
        else:
            raise BadMessage(f"{topic!r:.40} is not a topic for the controller")

    def _skip_if_overrun(self) -> None:
        """Skip all but the newest sample, if the oldest one's command is already due."""
        waiting = self._waiting
        if self._last_tick - waiting[0].tick >= self._vehicle.delay > 0:
            while len(waiting) > 1:
                sensors = waiting.popleft()
                started = time.perf_counter()
                self._empty_inbox(sensors.tick)
                self._target.skip(sensors)
                self._log(sensors, time.perf_counter() - started)

    def _answer(self, sensors: Sensors) -> None:
        """Step the controller on one sample, and send its command."""
        started = time.perf_counter()
        self._empty_inbox(sensors.tick)
        self._target.step(sensors, self._command)
        compute_time = time.perf_counter() - started
        self._plant.send_packed(b"command", self._command_codec.pack())

        os.sched_yield()  # on a shared CPU core, let the command be delivered before logging
        self._compute_times.add(compute_time)
        self._log(sensors, compute_time)
        if self._recorder.is_due(sensors.t):
            self._flush_log_and_health()

    def _empty_inbox(self, tick: int) -> None:
        """Give the target the messages that came before the sample of `tick`."""
        while self._inbox and self._inbox[0][1]["tick"] <= tick:
            self._target.receive(*self._inbox.popleft())

    def _log_messages(self) -> None:
        for topic, message in self._target.take_messages():
            self._recorder.add_message(topic, message)

    def _log(self, sensors: Sensors, compute_time: float) -> None:
        self._log_messages()
        if self._target.fill_telemetry(sensors, self._control):
            self._control.compute = compute_time
            self._recorder.add("control", self._control)

    def _flush_log_and_health(self) -> None:
        self._recorder.flush()
        if health := self._heartbeat.beat(self._recorder.t, self._plant.dropped):
            self._recorder.send("health", health)
