"""The controller node: one command for each sensor message."""

import zmq

from rotorloop.bus.address import Bus
from rotorloop.bus.codec import BadMessage, codec
from rotorloop.bus.feed import Feed
from rotorloop.bus.host import Host
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Command, Control, Sensors
from rotorloop.bus.pacing import quiet_garbage_collector
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.step import Core, step_core
from rotorloop.controller.telemetry import describe_core
from rotorloop.geometry.jit import compiled
from rotorloop.scenario.model import Scenario

_POLL = 0.05  # s


def run_controller(scenario: Scenario, bus: Bus, host: Host) -> None:
    core = Core(parameters=build_parameters(scenario))
    step, describe = compiled(step_core), compiled(describe_core)
    sensors, command, control = Sensors(tick=-1), Command(), Control()
    setpoint, inbound, outbound = sensors.setpoint, codec("sensors"), codec("command")

    with Link(zmq.DEALER, bus.control, bind=False) as plant, Feed(bus.record, host) as feed:
        host.ready()
        feed.connect()
        while not (host.stop_reason or plant.send("ready", {"t": 0.0})):
            plant.can_send(_POLL)
        quiet_garbage_collector()
        last_tick = -1
        while (received := plant.receive(_POLL)) or not host.stop_reason:
            if received is None:
                feed.flush()
                continue
            topic, message = received
            if topic == "end":
                break
            try:
                if topic != "sensors":
                    raise BadMessage(f"{topic!r:.40} is not a topic for the controller")
                inbound.fill(sensors, message)
                if sensors.tick <= last_tick:
                    raise BadMessage("its tick is not new")
            except BadMessage as problem:
                plant.drop(problem)
                continue
            step(core, sensors, setpoint, command)
            plant.send("command", outbound.to_map(command))

            last_tick = sensors.tick
            describe(core, sensors, control)
            feed.add("control", control)
            feed.flush_if_due(sensors.t)
