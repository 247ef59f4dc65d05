"""The controller node: one command for each sensor message."""

import os
import time

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message
from rotorloop.bus.fast_codec import FastCodec
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.link import Link
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Command, Control, Ready, Report, Sensors
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Pace, freeze_garbage_collector
from rotorloop.controller.targets.base import Target

_POLL_INTERVAL = 0.05  # s


def run_controller(target: Target, pace: Pace, bus: Bus, context: NodeContext) -> None:
    """Connect to the plant, and run `target` as its controller until the flight ends."""
    with (
        Link(zmq.DEALER, bus.control, bus.key, bind=False) as plant,
        RecorderClient(bus, pace, context) as recorder,
    ):
        node = ControllerNode(target, plant, recorder)
        target.warm_up()
        freeze_garbage_collector()
        context.ready()
        recorder.connect()
        while not (context.stop_reason or plant.has_peer(_POLL_INTERVAL)):
            pass
        plant.send("ready", Ready(t=0.0, reports=True))
        try:
            node.run(context)
        except NodeError as error:
            plant.send("end", {"t": recorder.t, "reason": str(error).partition("\n")[0]})
            raise


class ControllerNode:
    """The loop that answers each sensor message with a command, and logs the controller."""

    def __init__(self, target: Target, plant: Link, recorder: RecorderClient) -> None:
        self._target, self._plant, self._recorder = target, plant, recorder
        self._sensors, self._command, self._control = Sensors(), Command(), Control()
        self._sensors_codec = FastCodec("sensors", self._sensors)
        plant.fast_codec = self._sensors_codec
        self._command_codec = FastCodec("command", self._command)
        self._compute_times = Histogram()
        self._heartbeat = Heartbeat("controller")
        self._last_tick = -1

    def run(self, context: NodeContext) -> None:
        """Answer the plant until the flight ends, and then send it the controller's report."""
        plant = self._plant
        disconnected = False
        while True:
            received = plant.receive(_POLL_INTERVAL)
            if received is None:
                if context.stop_reason:
                    break
                self._flush_log_and_health()
                if disconnected:
                    context.fail("the plant disconnected")
                # Receive once more before failing: the plant's last messages may be in transit.
                disconnected = not plant.has_peer()
                continue
            topic, message = received
            if topic == "end":
                break
            if topic != "vehicle":
                try:
                    self.answer(topic, message)
                except BadMessage as problem:
                    plant.drop(problem)
        self._recorder.flush()
        context.status = {"compute_times": self._compute_times}
        report = Report(
            t=self._recorder.t,
            compute_us=self._compute_times.microseconds(),
            dropped=plant.dropped,
            firmware=self._target.report(),
        )
        plant.send("report", report)

    def answer(self, topic: str, message: Message) -> None:
        """Step the controller on one sensor message, and send its command."""
        sensors, command, control = self._sensors, self._command, self._control
        if topic != "sensors":
            raise BadMessage(f"{topic!r:.40} is not a topic for the controller")
        self._sensors_codec.fill(message)
        if sensors.tick <= self._last_tick:
            raise BadMessage("its tick is not new")
        started = time.perf_counter()
        self._target.step(sensors, command)
        compute_time = time.perf_counter() - started
        self._plant.send_packed(b"command", self._command_codec.pack())

        os.sched_yield()  # on a shared CPU core, let the command be delivered before logging
        self._last_tick = sensors.tick
        self._compute_times.add(compute_time)
        if self._target.fill_telemetry(sensors, control):
            control.compute = compute_time
            self._recorder.add("control", control)
        if self._recorder.is_due(sensors.t):
            self._flush_log_and_health()

    def _flush_log_and_health(self) -> None:
        self._recorder.flush()
        if health := self._heartbeat.beat(self._recorder.t, self._plant.dropped):
            self._recorder.send("health", health)
