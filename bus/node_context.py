"""What a node needs from whoever runs it."""

from typing import Any


class NodeError(RuntimeError):
    """A node or the controller under test cannot start or go on. The message says why."""


class NodeContext:
    """As it is, this runs a node by hand. The supervisor's nodes get a subclass."""

    supervised = False  # by hand, a node waits for ever for a peer that sits at a breakpoint

    def __init__(self) -> None:
        self.stop_reason: str | None = None  # once set, the node winds up and returns
        self.failed = False
        self.may_spin = False  # once it is let go: whether the loop has a core to itself
        self.status: dict[str, Any] = {}  # the node's latest figures, for whoever runs it

    def ready(self) -> None:
        """The node has compiled and opened its sockets. Returns when it may start."""

    def check_in(self) -> None:
        """The node has a moment to spare, in which the host may do its own chores."""

    def fail(self, reason: str) -> None:
        """A peer has let the node down: it winds up in good order, but the flight has failed."""
        if self.stop_reason is None:
            self.stop_reason, self.failed = reason, True
