"""The interface of a controller that brings its own guidance, as an autopilot does."""

from collections.abc import Callable

from rotorloop.bus.messages import Command, Sensors
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.summary import Summary
from rotorloop.controller.targets.base import Target
from rotorloop.plant.stepper import Stepper


class AttachedTarget(Target):
    """A target that also decides what is asked of the vehicle, and so may change the setpoint."""

    gives_demand = False
    # Called with each tick's command, which it may change before the plant gets it.
    tap: Callable[[Sensors, Command], None] | None = None

    def attach(self, stepper: Stepper, context: NodeContext) -> None:
        """Get ready for the first tick of `stepper`. Raises `ControllerError`."""
        raise NotImplementedError

    def amend(self, summary: Summary) -> None:
        """Add to the summary what only this target knows."""
        raise NotImplementedError
