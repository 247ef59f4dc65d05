"""Shrinks a flight that breaks an invariant to the least that still breaks it."""

import copy

from campaign.invariants import judge
from rotorloop.scenario.errors import InputError

_OPTIONAL = [
    ("faults",),
    ("world", "gusts"),
    ("world", "turbulence"),
    ("world", "wind"),
    ("plant", "vehicle"),
    ("controller", "geofence"),
    ("initial", "attitude"),
    ("mission",),
    ("sensors",),
]


def kinds_broken(tables):
    try:
        return {sentence.partition(":")[0] for sentence in judge(tables)[1]}
    except InputError:
        return set()


def shrink(tables):
    """Return the scenario without each part that it can lose and still break the same invariant."""
    kinds = kinds_broken(tables)
    commands = [("commands", i) for i in reversed(range(len(tables.get("commands", []))))]
    for *parents, last in _OPTIONAL + commands:
        trial = container = copy.deepcopy(tables)
        try:
            for name in parents:
                container = container[name]
            del container[last]
        except KeyError:
            continue
        if kinds & kinds_broken(trial):
            tables = trial
    return tables
