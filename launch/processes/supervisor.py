"""Starts the nodes, lets them go once all are ready, and stops them all when one fails."""

import contextlib
import pickle
import tempfile
import time
from multiprocessing.connection import wait
from typing import NamedTuple, Self

from rotorloop.bus.address import remove_sockets
from rotorloop.bus.messages import Summary
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.choice import START_TIMEOUTS
from rotorloop.launch.console import Console
from rotorloop.launch.processes.node_process import NodeProcess
from rotorloop.launch.processes.nodes import Setup
from rotorloop.launch.processes.placement import Placement, Scheduling, claim_core

_POLL = 0.1  # s
_GRACE = 6.0  # s for a node to wind up
_SHORT_GRACE = 0.7  # s for a controller that the plant has already given up on
_COMPILING = 300.0  # s
_WINDOW_NICENESS = 5  # it gives way to the recorder


class Ending(NamedTuple):
    summary: Summary | None  # None if the plant did not live to give one
    failure: str | None  # which node failed, and how
    reached: float  # s of simulated time


class Supervisor:
    """No process outlives its `with` block. `context.stop_reason` stops the flight from outside."""

    def __init__(
        self,
        setup: Setup,
        window: bool,
        scheduling: Scheduling,
        console: Console,
        context: NodeContext,
    ) -> None:
        self._setup, self._scheduling, self._console, self._context = (
            setup,
            scheduling,
            console,
            context,
        )
        external = setup.job.controller.kind == "external"
        self._names = ["plant", *["controller"] * (not external), "recorder", *["window"] * window]
        self.nodes: dict[str, NodeProcess] = {}
        self._claims = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes.values():
            node.close()
        self._claims.close()
        remove_sockets(self._setup.bus)

    @property
    def has_window(self) -> bool:
        return "window" in self.nodes

    def start(self) -> None:
        """Returns once the nodes have been let go, or one has failed."""
        with tempfile.TemporaryFile() as brief:
            pickle.dump(self._setup, brief)
            brief.flush()
            for name in self._names:
                self.nodes[name] = NodeProcess(name, brief.fileno())
        started = time.monotonic()
        while not (self._stop_reason or all(node.ready for node in self.nodes.values())):
            self._poll()
            if any(node.compiling for node in self.nodes.values()):
                self._console.compiling()
            self._watch_start_up(time.monotonic() - started)
        if not self._stop_reason:
            placement = self._claims.enter_context(claim_core(self._scheduling))
            self._place(placement)
            for node in self.nodes.values():
                node.tell("go", placement.may_spin)

    def follow(self) -> Ending:
        plant = self.nodes["plant"]
        if all(node.ready for node in self.nodes.values()):
            while not (self._stop_reason or plant.over):
                self._poll()
                self._console.status(plant.status if "t" in plant.status else {})
            self._wind_up()
        self._claims.close()
        return Ending(plant.summary, self._failure, plant.status.get("t", 0.0))

    def wait_for_window(self) -> None:
        while self.has_window and not self._context.stop_reason:
            self._poll()

    @property
    def _failure(self) -> str | None:
        """A node's own failure is the cause of what the others then complain of."""
        nodes = [node for name, node in self.nodes.items() if name != "window"]
        causes = [node.failure for node in nodes] + [node.complaint for node in nodes]
        return next(filter(None, causes), None)

    @property
    def _anothers_failure(self) -> bool:
        return any(node.failure for node in self.nodes.values())

    @property
    def _stop_reason(self) -> str | None:
        return self._failure or self._context.stop_reason

    def _watch_start_up(self, elapsed: float) -> None:
        """Only a user's code is timed: ours can be slow, but does not hang."""
        node, choice = self.nodes.get("controller"), self._setup.job.controller
        if not (node and choice.is_users and self._setup.pace.timeout) or node.ready or node.over:
            return
        if elapsed > START_TIMEOUTS * self._setup.pace.timeout + _COMPILING * node.compiling:
            way_out = "it hangs, or needs a longer --timeout"
            node.give_up(f"{choice.label} did not start within {elapsed:.0f} s; {way_out}")

    def _place(self, placement: Placement) -> None:
        granted = True
        for name, node in self.nodes.items():
            if name in ("plant", "controller"):
                granted &= placement.put_in_loop(node.pid)
            else:
                placement.put_aside(node.pid, _WINDOW_NICENESS if name == "window" else 0)
        self._claims.enter_context(placement.staying_aside())
        if not granted:
            self._console.note("warning: this user may not have real-time priority; flying without")

    def _wind_up(self) -> None:
        """In the order in which data flows, so that the log gets all of it."""
        for name, node in list(self.nodes.items()):
            silent = (
                name == "controller"
                and self.nodes["plant"].complaint
                and not self._anothers_failure
            )
            told, progress, since = False, None, time.monotonic()
            while name != "window" and not node.over:
                if self._stop_reason and not told:
                    node.tell(
                        "fail" if self._failure else "stop", self._stop_reason.partition("\n")[0]
                    )
                    told = True
                self._poll()
                if node.status != progress:  # the recorder may have a backlog to write
                    progress, since = node.status, time.monotonic()
                elif (
                    time.monotonic() - since > (_SHORT_GRACE if silent else _GRACE)
                    and not node.over
                ):
                    node.give_up(f"the {name} did not stop when the flight ended")

    def _poll(self) -> None:
        wait([node.line for node in self.nodes.values() if not node.over], _POLL)
        for name, node in list(self.nodes.items()):
            node.poll()
            if name == "window" and node.over:  # a viewer never ends a flight
                self.nodes.pop(name).close()
                if node.failure:
                    self._console.note(f"{node.failure}; going on without it")
