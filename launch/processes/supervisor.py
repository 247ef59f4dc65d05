"""Launches the nodes, starts the flight once all are ready, and stops them all if one fails."""

import contextlib
import math
import pickle
import tempfile
import time
from multiprocessing.connection import wait
from typing import NamedTuple, Self

from rotorloop.bus.address import remove_sockets
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.summary import Summary
from rotorloop.controller.targets.choice import START_TIMEOUTS, describe_slow_finish
from rotorloop.launch.console import Console
from rotorloop.launch.processes.node_process import NodeProcess
from rotorloop.launch.processes.nodes import NodeSetup
from rotorloop.launch.processes.placement import Placement, Scheduling, claim_core
from rotorloop.scenario.errors import InputError

_POLL = 0.1  # s
_GRACE = 6.0  # s without progress, after which a node that is shutting down is killed
_SHORT_GRACE = 0.7  # s; the same, for a controller that the plant has already found unresponsive
_COMPILE_ALLOWANCE = 300.0  # s added to the start-up timeout of a controller that is compiling
_WINDOW_NICENESS = 5  # the window runs at a lower priority than the recorder
_BESIDE_LAW_NICENESS = 10  # for both, if a law has its own process: only that has deadlines


class FlightResult(NamedTuple):
    """How a supervised flight ended."""

    summary: Summary | None  # None if the plant died before it sent one
    failure: str | None  # which node failed, and how
    last_time: float  # s; the last simulated time that the plant reported


class Supervisor:
    """Runs the node processes of one flight. None of them outlives the `with` block.

    Setting `context.stop_reason` stops the flight from outside.
    """

    def __init__(
        self,
        setup: NodeSetup,
        window: bool,
        scheduling: Scheduling,
        console: Console,
        context: NodeContext,
    ) -> None:
        self._setup = setup
        self._scheduling = scheduling
        self._console = console
        self._context = context
        self._names = ["plant", "controller", "recorder"]  # in the order in which data flows
        if setup.job.controller.kind in ("external", "autopilot"):
            self._names.remove("controller")
        if setup.job.controller.autopilot:  # in lockstep with it, the plant has no deadlines
            self._scheduling = Scheduling(False, False)
        if window:
            self._names.append("window")
        self.nodes: dict[str, NodeProcess] = {}
        self._core_claim = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes.values():
            node.close()
        self._core_claim.close()
        remove_sockets(self._setup.bus)

    @property
    def has_window(self) -> bool:
        return "window" in self.nodes

    def start(self) -> None:
        """Launch the nodes, and return once the flight has started or a node has failed.

        Raises `InputError` if the controller refuses the scenario.
        """
        with tempfile.TemporaryFile() as setup_file:
            pickle.dump(self._setup, setup_file)
            setup_file.flush()
            for name in self._names:
                self.nodes[name] = NodeProcess(name, setup_file.fileno())
        started = time.monotonic()
        while not (self._stop_reason or all(node.ready for node in self.nodes.values())):
            self._poll()
            if any(node.compiling for node in self.nodes.values()):
                self._console.compiling()
            self._check_start_up_timeout(time.monotonic() - started)
        for node in self.nodes.values():
            if node.refusal and self._stop_reason:
                raise InputError(node.refusal)
        if not self._stop_reason:
            placement = self._core_claim.enter_context(claim_core(self._scheduling))
            self._place(placement)
            for node in self.nodes.values():
                node.send("start", placement.may_spin)

    def wait_for_end(self) -> FlightResult:
        """Show the status until the flight ends, then stop every node but the window."""
        plant = self.nodes["plant"]
        if all(node.ready for node in self.nodes.values()):
            while not (self._stop_reason or plant.ended):
                self._poll()
                self._console.status(plant.status if "t" in plant.status else {})
            self._stop_nodes()
        self._core_claim.close()
        if plant.refusal:  # an autopilot shows only in its warm-up which parameters it has
            raise InputError(plant.refusal)
        return FlightResult(plant.summary, self._failure, plant.status.get("t", 0.0))

    def wait_for_window(self) -> None:
        while self.has_window and not self._context.stop_reason:
            self._poll()

    @property
    def _failure(self) -> str | None:
        """The cause of the flight's failure, if any. A direct failure explains indirect ones."""
        nodes = [node for name, node in self.nodes.items() if name != "window"]
        causes = [node.failure for node in nodes] + [node.indirect_failure for node in nodes]
        return next(filter(None, causes), None)

    @property
    def _any_direct_failure(self) -> bool:
        return any(node.failure for node in self.nodes.values())

    @property
    def _stop_reason(self) -> str | None:
        return self._failure or self._context.stop_reason

    def _check_start_up_timeout(self, elapsed: float) -> None:
        """Kill a user's controller that takes too long to start.

        Built-in code has no such timeout: it can be slow, but does not hang.
        """
        node = self.nodes.get("controller")
        controller = self._setup.job.controller
        timeout = self._setup.pace.timeout
        if not (node and controller.is_user_code and timeout) or node.ready or node.ended:
            return
        limit = START_TIMEOUTS * timeout
        if node.compiling:
            limit += _COMPILE_ALLOWANCE
        if elapsed > limit:
            advice = "it hangs, or needs a longer --timeout"
            node.kill_hung(f"{controller.label} did not start within {elapsed:.0f} s; {advice}")

    def _place(self, placement: Placement) -> None:
        granted = True
        niceness = 0
        if "controller" in self.nodes and (law := self.nodes["controller"].status.get("law_pid")):
            placement.move_off_loop_core(law)
            niceness = _BESIDE_LAW_NICENESS
        for name, node in self.nodes.items():
            if name in ("plant", "controller"):
                granted &= placement.pin_to_loop_core(node.pid)
            else:
                extra = _WINDOW_NICENESS if name == "window" else 0
                placement.move_off_loop_core(node.pid, niceness + extra)
        self._core_claim.enter_context(placement.avoiding_loop_core())
        if not granted:
            self._console.note("warning: this user may not have real-time priority; flying without")

    def _stop_nodes(self) -> None:
        """Stop the nodes in the order in which data flows, so that the log gets all of it."""
        for name, node in list(self.nodes.items()):
            if name != "window":
                self._stop_node(node)

    def _stop_node(self, node: NodeProcess) -> None:
        """Wait for one node to end, and kill it if it makes no progress."""
        unresponsive = (
            node.name == "controller"
            and self.nodes["plant"].indirect_failure
            and not self._any_direct_failure
        )
        grace = _SHORT_GRACE if unresponsive else _GRACE
        stop_sent = False
        last_status = None
        progress_at = time.monotonic()
        while not (node.ended or node.finishing):
            if self._stop_reason and not stop_sent:
                node.send("fail" if self._failure else "stop", self._stop_reason.partition("\n")[0])
                stop_sent = True
            self._poll()
            if node.status != last_status:  # the recorder may have a backlog to write
                last_status = node.status
                progress_at = time.monotonic()
            elif time.monotonic() - progress_at > grace and not node.ended:
                node.kill_hung(f"the {node.name} did not stop when the flight ended")
        self._wait_for_finish(node)

    def _wait_for_finish(self, node: NodeProcess) -> None:
        """Give a user's controller as long to finish as it had to start, or less after Ctrl-C."""
        started = time.monotonic()
        timeout = START_TIMEOUTS * self._setup.pace.timeout or math.inf
        while not node.ended:
            if self._context.stop_reason:
                timeout = min(timeout, _GRACE)
            if time.monotonic() - started > timeout:
                node.kill_hung(describe_slow_finish(self._setup.job.controller.label, timeout))
            self._poll()
        if node.warning:
            self._console.note(f"warning: {node.warning}")

    def _poll(self) -> None:
        wait([node.pipe for node in self.nodes.values() if not node.ended], _POLL)
        for name, node in list(self.nodes.items()):
            node.poll()
            if name == "window" and node.ended:  # a viewer never ends a flight
                self.nodes.pop(name).close()
                if node.failure:
                    self._console.note(f"{node.failure}; going on without it")
