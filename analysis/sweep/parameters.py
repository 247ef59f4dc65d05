"""The parameters of a user's controller, as keys that a sweep can vary."""

import re
from collections.abc import Iterable
from typing import Any

from rotorloop.controller.targets.gain_use import is_built_in
from rotorloop.controller.targets.isolation import accepted_parameters
from rotorloop.controller.targets.parameters import PARAMETERS
from rotorloop.controller.targets.python.keywords import like
from rotorloop.scenario.errors import InputError
from rotorloop.simulation.job import Job

_PARAMETER = re.compile(rf"\s*{re.escape(PARAMETERS)}\.([^.\[*\s]+)")


def parameter_defaults(job: Job, keys: Iterable[str], timeout: float) -> dict[str, Any]:
    """Return the value, or None, that each parameter in the varied `keys` has in `job`.

    Raises `InputError` for a name that the controller does not take.
    """
    names = [match[1] for key in keys if (match := _PARAMETER.match(key))]
    if not names:
        return {}
    if is_built_in(job.controller):
        raise InputError(
            f"--vary {PARAMETERS}.{names[0]}: the built-in controller has no parameters; give "
            "your own with --controller, or vary controller.gains"
        )
    if job.controller.autopilot:  # the first flight shows whether it has them
        from rotorloop.simulation.autopilots.kinds import FIRMWARES
        from rotorloop.simulation.autopilots.parameters import choose_parameters

        values = choose_parameters(FIRMWARES[job.controller.autopilot], job.scenario).values
        return {name: values.get(name) for name in names}
    given = job.scenario.controller.parameters
    accepted = accepted_parameters(job.controller, job.scenario, timeout)
    accepted.check(job.controller.label, [*given, *names])
    defaults = accepted.defaults
    return {
        name: like(defaults.get(name), given[name]) if name in given else defaults.get(name)
        for name in names
    }
