"""Real-time software-in-the-loop testing for quadrotor flight controllers.

The names here are the whole public Python interface; the subpackages are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rotorloop.bus.client import Operator, Refused, connect
    from rotorloop.bus.flight import Flight, load
    from rotorloop.bus.host import NodeError
    from rotorloop.launch.sim import simulate
    from rotorloop.launch.sweep.run import sweep
    from rotorloop.launch.sweep.table import Table
    from rotorloop.scenario.errors import InputError, InputWarning

__all__ = [
    "Flight",
    "InputError",
    "InputWarning",
    "NodeError",
    "Operator",
    "Refused",
    "Table",
    "connect",
    "load",
    "simulate",
    "sweep",
]

# Imported on first use, so that `rotorloop --help` answers at once.
_HOMES = {
    "Flight": "bus.flight",
    "InputError": "scenario.errors",
    "InputWarning": "scenario.errors",
    "NodeError": "bus.host",
    "Operator": "bus.client",
    "Refused": "bus.client",
    "Table": "launch.sweep.table",
    "connect": "bus.client",
    "load": "bus.flight",
    "simulate": "launch.sim",
    "sweep": "launch.sweep.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rotorloop' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rotorloop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
