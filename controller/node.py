"""The controller node: one command for each sensor message."""

import os
import time

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message
from rotorloop.bus.feed import Feed
from rotorloop.bus.health import Pulse
from rotorloop.bus.histogram import Histogram
from rotorloop.bus.host import Host, NodeError
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Command, Control, Ready, Report, Sensors
from rotorloop.bus.pacing import Pace, quiet_garbage_collector
from rotorloop.bus.wire import Wire
from rotorloop.controller.targets.base import Target

_POLL = 0.05  # s


def run_controller(target: Target, pace: Pace, bus: Bus, host: Host) -> None:
    with Link(zmq.DEALER, bus.control, bus.key, bind=False) as plant, Feed(bus, pace, host) as feed:
        node = ControllerNode(target, plant, feed)
        target.warm_up()
        quiet_garbage_collector()
        host.ready()
        feed.connect()
        while not (host.stop_reason or plant.has_peer(_POLL)):
            pass
        plant.send("ready", Ready(t=0.0, reports=True))
        try:
            node.run(host)
        except NodeError as error:
            plant.send("end", {"t": feed.t, "reason": str(error).partition("\n")[0]})
            raise


class ControllerNode:
    def __init__(self, target: Target, plant: Link, feed: Feed) -> None:
        self._target, self._plant, self._feed = target, plant, feed
        self._sensors, self._command, self._control = Sensors(), Command(), Control()
        plant.expected = self._inbound = Wire("sensors", self._sensors)
        self._outbound = Wire("command", self._command)
        self._computing, self._pulse = Histogram(), Pulse("controller")
        self._tick = -1

    def run(self, host: Host) -> None:
        plant, gone = self._plant, False
        while (received := plant.receive(_POLL)) or not host.stop_reason:
            if received is None:
                self._tell()
                if gone:
                    host.fail("the plant disconnected")
                gone = not plant.has_peer()  # its last words may still be on their way in
            elif received[0] == "end":
                break
            elif received[0] != "vehicle":
                try:
                    self.answer(*received)
                except BadMessage as problem:
                    plant.drop(problem)
        self._feed.flush()
        host.status = {"computing": self._computing}
        figures, firmware = self._computing.microseconds(), self._target.report()
        plant.send(
            "report",
            Report(t=self._feed.t, compute_us=figures, dropped=plant.dropped, firmware=firmware),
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
            self._feed.add("control", control)
        if self._feed.is_due(sensors.t):
            self._tell()

    def _tell(self) -> None:
        self._feed.flush()
        if health := self._pulse.beat(self._feed.t, self._plant.dropped):
            self._feed.send("health", health)
