"""The controller node: one command for each sensor message, or for the newest after an overrun.

Its loop is compiled (serving.py). This file has the chores, and the steps that need Python.
"""

import gc
import os
import time
from collections import deque

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, Message, codec, validate_message
from rotorloop.bus.fast_link import FastLink
from rotorloop.bus.heartbeat import Heartbeat
from rotorloop.bus.link import Link
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Control, Ready, Sensors, Vehicle
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.bus.pacing import Clock, Pace, freeze_garbage_collector
from rotorloop.bus.summary import Report
from rotorloop.controller.serving import (
    NO_TICK,
    POLL_INTERVAL,
    ControllerExit,
    ControllerLoop,
    queue_sample,
    send_command,
    serve,
)
from rotorloop.controller.targets.base import Target
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import new_array

_FIRST_QUEUE_SIZE = 16  # samples


def run_controller(target: Target, pace: Pace, bus: Bus, context: NodeContext) -> None:
    """Connect to the plant, and run `target` as its controller until the flight ends."""
    with (
        Link(zmq.DEALER, bus.control, bus.key, bind=False) as plant,
        RecorderClient(bus, pace, context) as recorder,
    ):
        target.is_timed = True
        target.warm_up()
        node = ControllerNode(target, plant, recorder, Clock())
        freeze_garbage_collector()
        context.ready()
        recorder.connect()
        while not (context.stop_reason or plant.has_peer(POLL_INTERVAL)):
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
    """Runs the loop that answers the sensor messages with commands, and logs the controller."""

    def __init__(self, target: Target, plant: Link, recorder: RecorderClient, clock: Clock) -> None:
        self._target, self._plant, self._recorder = target, plant, recorder
        self._loop = loop = ControllerLoop(clock, target.compiled_step, _FIRST_QUEUE_SIZE)
        self._queue = new_array(Sensors, loop.queue_size)
        self._socket = FastLink(plant, loop.command, loop.received)
        self._serve = compiled(serve)
        self._control = Control()
        self._heartbeat = Heartbeat("controller")
        self._inbox: deque[tuple[str, Message]] = deque()  # for the target, each before its tick

    def run(self, context: NodeContext, realtime: bool) -> None:
        """Answer the plant until the flight ends, and then send it the controller's report."""
        plant, loop, recorder = self._plant, self._loop, self._recorder
        loop.realtime = realtime
        disconnected = False
        while True:
            reason = self._serve(loop, self._socket, self._queue)
            if loop.row_count:
                recorder.add("control", memoryview(loop.rows)[: loop.row_count])
                loop.row_count = 0
            recorder.t = loop.t
            if reason == ControllerExit.STEP:
                self._answer()
            elif reason == ControllerExit.SKIP:
                self._skip()
            elif reason == ControllerExit.MESSAGE:
                self._handle_message()
            elif reason == ControllerExit.QUEUE_FULL:
                self._grow_queue()
            elif reason == ControllerExit.LOG:
                os.sched_yield()  # as in `_answer`
                self._log_messages()
            elif reason == ControllerExit.CHORES:
                self._flush_log_and_health()
            elif reason == ControllerExit.ENDED or context.stop_reason:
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
        context.status = {"compute_times": loop.compute_times}
        report = Report(
            t=self._recorder.t,
            compute_us=loop.compute_times.microseconds(),
            dropped=plant.dropped,
            firmware=self._target.report(),
        )
        if schedule := self._target.schedule:
            report["law_steps"], report["law_missed"] = schedule.steps, schedule.missed
            report["law_compute_us"] = schedule.compute_times.microseconds()
        plant.send("report", report)

    def _handle_message(self) -> None:
        """Handle the plant's message that the compiled loop has left."""
        loop = self._loop
        try:
            topic, message = self._plant.unpack(self._socket.take())
            if topic == "sensors":
                codec(topic).fill(loop.received, message)
                if not queue_sample(loop, self._queue):
                    raise BadMessage("its tick is not new")
            elif topic in ("parameters", "preview"):
                self._inbox.append((topic, validate_message(topic, message)))
                self._note_inbox()
            elif topic == "vehicle":
                vehicle = Vehicle()
                codec(topic).fill(vehicle, message)
                loop.delay = vehicle.delay
            elif topic == "end":
                loop.ended = True
            else:
                raise BadMessage(f"{topic!r:.40} is not a topic for the controller")
        except BadMessage as problem:
            self._plant.drop(problem)

    def _grow_queue(self) -> None:
        loop, old = self._loop, self._queue
        loop.queue_size *= 2
        self._queue = new_array(Sensors, loop.queue_size)
        for number in range(loop.first, loop.end):
            self._queue[number % loop.queue_size] = old[number % len(old)]

    def _skip(self) -> None:
        sensors = self._loop.sample
        started = time.perf_counter()
        self._empty_inbox(sensors.tick)
        self._target.skip(sensors)
        self._log(sensors, time.perf_counter() - started)

    def _answer(self) -> None:
        """Step the controller through Python, and send its command."""
        loop = self._loop
        sensors = loop.sample
        self._empty_inbox(sensors.tick)
        self._target.step(sensors, loop.command)
        compute_time = compiled(send_command)(loop, self._socket)
        os.sched_yield()  # on a shared CPU core, let the command be delivered before logging
        self._log(sensors, compute_time)

    def _empty_inbox(self, tick: int) -> None:
        """Give the target the messages that came before the sample of `tick`."""
        while self._inbox and self._inbox[0][1]["tick"] <= tick:
            self._target.receive(*self._inbox.popleft())
            self._note_inbox()

    def _note_inbox(self) -> None:
        tick = self._inbox[0][1]["tick"] if self._inbox else NO_TICK
        self._loop.inbox_tick = min(tick, NO_TICK)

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
        self._loop.chores_time = self._loop.clock.now() + self._recorder.time_to_flush()
