"""Starts the nodes, lets them go once all are ready, and stops them all when one fails."""

import time
from multiprocessing.connection import wait
from typing import NamedTuple, Self

from rotorloop.bus.host import Host
from rotorloop.bus.messages import Summary
from rotorloop.launch.console import Console
from rotorloop.launch.nodes import Setup
from rotorloop.launch.process import NodeProcess

_POLL = 0.1  # s
_GRACE = 4.0  # s for a node to wind up


class Ending(NamedTuple):
    summary: Summary | None  # None if the plant did not live to give one
    failure: str | None  # which node failed, and how
    reached: float  # s of simulated time


class Supervisor:
    """No process outlives its `with` block. `host.stop_reason` stops the flight from outside."""

    def __init__(self, setup: Setup, window: bool, console: Console, host: Host) -> None:
        self._setup, self._console, self._host = setup, console, host
        self._names = ["plant", "controller", "recorder"] + ["window"] * window
        self._nodes: dict[str, NodeProcess] = {}
        self._failure: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self._nodes.values():
            node.close()

    @property
    def has_window(self) -> bool:
        return "window" in self._nodes

    def fly(self) -> Ending:
        for name in self._names:
            self._nodes[name] = NodeProcess(name)
        for node in self._nodes.values():
            node.brief(self._setup)
        plant = self._nodes["plant"]

        while not (self._stop_reason or all(node.ready for node in self._nodes.values())):
            self._poll()
            if any(node.compiling for node in self._nodes.values()):
                self._console.compiling()
        if self._stop_reason:
            return Ending(None, self._failure, 0.0)
        for node in self._nodes.values():
            node.tell("go")

        while not (self._stop_reason or plant.over):
            self._poll()
            self._console.status(plant.status)
        self._wind_up()
        return Ending(plant.summary, self._failure, plant.status.get("t", 0.0))

    def wait_for_window(self) -> None:
        while self.has_window and not self._host.stop_reason:
            self._poll()

    @property
    def _stop_reason(self) -> str | None:
        return self._failure or self._host.stop_reason

    def _wind_up(self) -> None:
        """In the order in which data flows, so that the log gets all of it."""
        for name in ("plant", "controller", "recorder"):
            node, since = self._nodes[name], time.monotonic()
            told, progress = False, None
            while not node.over:
                if self._stop_reason and not told:
                    node.tell("stop", self._stop_reason)
                    told = True
                self._poll()
                if node.status != progress:  # the recorder may have a backlog to write
                    progress, since = node.status, time.monotonic()
                elif time.monotonic() - since > _GRACE and not node.over:
                    node.give_up("did not stop when the flight ended")
            self._failure = self._failure or node.failure

    def _poll(self) -> None:
        wait([node.line for node in self._nodes.values() if not node.over], _POLL)
        for name, node in list(self._nodes.items()):
            node.poll()
            if name == "window" and node.over:  # a viewer never ends a flight
                self._nodes.pop(name).close()
                if node.failure:
                    self._console.note(f"{node.failure}; going on without it")
            else:
                self._failure = self._failure or node.failure
