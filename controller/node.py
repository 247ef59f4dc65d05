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

_POLL = 0.05  # s


def run_controller(target: Target, pace: Pace, bus: Bus, context: NodeContext) -> None:
    with (
        Link(zmq.DEALER, bus.control, bus.key, bind=False) as plant,
        RecorderClient(bus, pace, context) as recorder,
    ):
        node = ControllerNode(target, plant, recorder)
        target.warm_up()
        freeze_garbage_collector()
        context.ready()
        recorder.connect()
        while not (context.stop_reason or plant.has_peer(_POLL)):
            pass
        plant.send("ready", Ready(t=0.0, reports=True))
        try:
            node.run(context)
        except NodeError as error:
            plant.send("end", {"t": recorder.t, "reason": str(error).partition("\n")[0]})
            raise


class ControllerNode:
    def __init__(self, target: Target, plant: Link, recorder: RecorderClient) -> None:
        self._target, self._plant, self._recorder = target, plant, recorder
        self._sensors, self._command, self._control = Sensors(), Command(), Control()
        plant.expected = self._inbound = FastCodec("sensors", self._sensors)
        self._outbound = FastCodec("command", self._command)
        self._computing, self._heartbeat = Histogram(), Heartbeat("controller")
        self._tick = -1

    def run(self, context: NodeContext) -> None:
        plant, gone = self._plant, False
        while (received := plant.receive(_POLL)) or not context.stop_reason:
            if received is None:
                self._tell()
                if gone:
                    context.fail("the plant disconnected")
                gone = not plant.has_peer()  # its last words may still be on their way in
            elif received[0] == "end":
                break
            elif received[0] != "vehicle":
                try:
                    self.answer(*received)
                except BadMessage as problem:
                    plant.drop(problem)
        self._recorder.flush()
        context.status = {"computing": self._computing}
        figures, firmware = self._computing.microseconds(), self._target.report()
        plant.send(
            "report",
            Report(
                t=self._recorder.t, compute_us=figures, dropped=plant.dropped, firmware=firmware
            ),
        )

    def answer(self, topic: str, message: Message) -> None:
        sensors, command, control = self._sensors, self._command, self._control
        if topic != "sensors":
            raise BadMessage(f"{topic!r:.40} is not a topic for the controller")
        self._inbound.fill(message)
        if sensors.tick <= self._tick:
            raise BadMessage("its tick is not new")
        started = time.perf_counter()
        self._target.step(sensors, command)
        compute = time.perf_counter() - started
        self._plant.send_packed(b"command", self._outbound.pack())

        os.sched_yield()  # on a shared core, the answer travels before the rest is done
        self._tick = sensors.tick
        self._computing.add(compute)
        if self._target.describe(sensors, control):
            control.compute = compute
            self._recorder.add("control", control)
        if self._recorder.is_due(sensors.t):
            self._tell()

    def _tell(self) -> None:
        self._recorder.flush()
        if health := self._heartbeat.beat(self._recorder.t, self._plant.dropped):
            self._recorder.send("health", health)
