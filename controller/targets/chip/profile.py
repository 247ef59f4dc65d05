"""Says which functions the instructions of a flight were spent in."""

import collections
import re

import numpy as np

from rotorloop.bus.summary import FunctionCost
from rotorloop.controller.firmware.debug_info import debug_info, demangle
from rotorloop.controller.firmware.image import FLASH, Image
from rotorloop.controller.targets.chip.counter import Counter

_USER_FUNCTIONS, _OWN_FUNCTIONS = 6, 3  # how many of each the summary lists
# The compiler's routines for `double`, and the functions of math.h that take one.
_DOUBLE = re.compile(
    r"__aeabi_(c?d\w+|\w+2d)|__\w+df\w*"
    r"|(a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p)?|pow|sqrt|cbrt|hypot|erfc?"
    r"|[lt]gamma|floor|ceil|trunc|l{0,2}round|l{0,2}rint|nearbyint|fmod|remainder|fmin|fmax|fma"
    r"|fdim|modf|frexp|ldexp|scalbn)l?"
)


def costliest_functions(image: Image, counter: Counter, ticks: int) -> list[FunctionCost]:
    """Return the user's costliest functions, and then rotorloop's.

    A function's cost leaves out the functions that it calls. That of a library's function does not.
    """
    info = debug_info(image)
    costs = collections.Counter[tuple[str, bool]]()
    for index in np.flatnonzero(counter.runs).tolist():
        address = FLASH + 2 * index
        costs[info.place(address).function, address in image.user_code] += int(counter.runs[index])
    for site, callee, cost in _library_calls(image, counter):
        costs[demangle(callee), site in image.user_code] += cost
    ranked = [
        FunctionCost(name=name, user=user, instructions=cost / ticks)
        for (name, user), cost in costs.most_common()
        if cost >= ticks
    ]
    users = [function for function in ranked if function["user"]]
    own = [function for function in ranked if not function["user"]]
    return users[:_USER_FUNCTIONS] + own[: _OWN_FUNCTIONS if users else _USER_FUNCTIONS]


def double_precision(image: Image, counter: Counter, ticks: int) -> tuple[float, list[str]]:
    """Return the instructions a tick that `double` costs, and its costliest places."""
    info = debug_info(image)
    places = collections.Counter[str]()
    for site, callee, cost in _library_calls(image, counter):
        if _DOUBLE.fullmatch(callee):
            innermost, place = info.frames(site)[0], info.place(site)
            text = f"{innermost} from {place}" if innermost != place else str(place)
            places[text if callee.startswith("__") else f"{callee} in {text}"] += cost
    return places.total() / ticks, [place for place, _ in places.most_common(3)]


def _library_calls(image: Image, counter: Counter) -> list[tuple[int, str, int]]:
    """Return the address of each call into a library, with the function and its instructions."""
    return [
        (
            FLASH + 2 * index,
            image.function_at(int(counter.library_entry[index])),
            int(counter.library_cost[index]),
        )
        for index in np.flatnonzero(counter.library_cost).tolist()
    ]
