"""The interface between a node and the code that runs it."""

from typing import Any


class NodeError(RuntimeError):
    """A node or the controller under test cannot start or continue. The message says why."""


class NodeContext:
    """Carries stop requests to a node, and the node's status back.

    This base class serves a node that is started by hand. Supervised nodes get a subclass.
    """

    supervised = False  # if false, the node waits indefinitely: its peer may be at a breakpoint

    def __init__(self) -> None:
        self.stop_reason: str | None = None  # once set, the node shuts down and returns
        self.failed = False
        self.may_spin = False  # whether the loop has its own core; valid after `ready` returns
        self.status: dict[str, Any] = {}  # the node's latest figures, for the supervisor

    def ready(self) -> None:
        """Report that the node has compiled and opened its sockets; return when it may start."""

    def housekeeping(self) -> None:
        """Do the context's periodic work. The node calls this when it has time to spare."""

    def send_status(self) -> None:
        """Pass `status` on at once, to whoever runs the node."""

    def fail(self, reason: str) -> None:
        """Mark the flight as failed because of a peer, and ask the node to shut down cleanly."""
        if self.stop_reason is None:
            self.stop_reason, self.failed = reason, True
