"""Real-time software-in-the-loop testing for quadrotor flight controllers.

The names here and in `rotorloop.gym` are the whole public Python interface; the rest is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rotorloop.analysis.linearize import linearize
    from rotorloop.analysis.sweep.run import sweep
    from rotorloop.analysis.sweep.table import Table
    from rotorloop.bus.log.reader import Flight, load
    from rotorloop.bus.node_context import NodeError
    from rotorloop.bus.operator_client import Operator, Refused, connect
    from rotorloop.controller.outer.outputs import Acceleration, Attitude, Rates
    from rotorloop.controller.targets.recording import record
    from rotorloop.scenario.errors import InputError, InputWarning
    from rotorloop.simulation.simulate import simulate
    from rotorloop.simulation.stepping import Simulation

__all__ = [
    "Acceleration",
    "Attitude",
    "Flight",
    "InputError",
    "InputWarning",
    "NodeError",
    "Operator",
    "Rates",
    "Refused",
    "Simulation",
    "Table",
    "connect",
    "linearize",
    "load",
    "record",
    "simulate",
    "sweep",
]

# Imported on first use, so that `rotorloop --help` answers at once.
_HOMES = {
    "Acceleration": "controller.outer.outputs",
    "Attitude": "controller.outer.outputs",
    "Flight": "bus.log.reader",
    "InputError": "scenario.errors",
    "InputWarning": "scenario.errors",
    "NodeError": "bus.node_context",
    "Operator": "bus.operator_client",
    "Rates": "controller.outer.outputs",
    "Refused": "bus.operator_client",
    "Simulation": "simulation.stepping",
    "Table": "analysis.sweep.table",
    "connect": "bus.operator_client",
    "linearize": "analysis.linearize",
    "load": "bus.log.reader",
    "record": "controller.targets.recording",
    "simulate": "simulation.simulate",
    "sweep": "analysis.sweep.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rotorloop' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rotorloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
