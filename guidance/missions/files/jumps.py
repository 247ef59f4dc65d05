"""Puts a ground station mission's items in the order in which its jumps fly them."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

from rotorloop.guidance.missions.files.commands import JUMP, LOITER_UNLIMITED, RETURN_TO_LAUNCH
from rotorloop.guidance.missions.files.qgc import MissionItem, QgcPlan
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.mission import MAX_WAYPOINTS

_ENDINGS = {RETURN_TO_LAUNCH: "the return to launch", LOITER_UNLIMITED: "the endless loiter"}


def in_flight_order(
    plan: QgcPlan, skip: Callable[[MissionItem, str], None]
) -> Iterator[MissionItem]:
    """Yield the items other than jumps, and call `skip` with whatever is left out."""
    items = plan.items
    index_of: dict[float, int] = {item.number: i for i, item in reversed(list(enumerate(items)))}
    taken: Counter[int] = Counter()
    reached: set[int] = set()
    spent: set[int] = set()  # the loops that have run out
    ended_by = ""
    i = steps = 0
    while i < len(items) and not ended_by:
        item = items[i]
        reached.add(i)
        steps += 1
        if item.command != JUMP:
            yield item
            ended_by = _ENDINGS.get(item.command, "")
            i += 1
            continue
        number, repeats = item.params[:2]
        endless = repeats < 0 or math.isinf(repeats)
        target = index_of.get(number)
        if target is None or math.isnan(repeats):
            skip(item, "a jump with no valid target or count")
        elif endless and target <= i and taken[i]:
            skip(item, "all but one repeat of the endless jump")
            ended_by = "the endless jump"
        elif endless or taken[i] + 1 <= repeats:
            if steps > len(items) + 3 * MAX_WAYPOINTS:
                raise InputError(
                    f"{plan.label}, {item.name}: the jump makes the mission longer than "
                    f"{MAX_WAYPOINTS:,} waypoints; repeat it fewer times"
                )
            taken[i] += 1
            i = target
            continue
        elif i in spent:
            skip(item, "further repeats of a jump inside another, whose count is not reset,")
        elif taken[i] and target <= i:
            spent.add(i)
        i += 1
    for n, item in enumerate(items):
        if n not in reached:
            skip(item, f"what follows {ended_by}" if ended_by and n >= i else "what a jump passes")
