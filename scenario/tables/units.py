"""The units that a table's header may name, and their size in SI units."""

import math
import re
import unicodedata
from typing import Literal

Quantity = Literal[
    "length", "time", "angle", "speed", "acceleration", "rotation", "force", "torque"
]

_GRAM_FORCE = 9.80665e-3  # N
_POUND_FORCE = 4.4482216152605  # N

# Each key lists the spellings of one unit, separated by spaces. Messages show the first.
UNITS: dict[Quantity, dict[str, float]] = {
    "length": {
        "m meter meters metre metres": 1.0,
        "cm": 1e-2,
        "mm": 1e-3,
        "km": 1e3,
        "ft feet foot": 0.3048,
        "in inch inches": 0.0254,
    },
    "time": {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us usec micros microseconds": 1e-6,
        "ns nsec nanoseconds": 1e-9,
        "min minutes": 60.0,
    },
    "angle": {"rad radian radians": 1.0, "deg degree degrees °": math.pi / 180},
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "ft/s": 0.3048, "mph": 0.44704},
    "acceleration": {"m/s^2 m/s2 m/s/s": 1.0, "g": 1e3 * _GRAM_FORCE},
    "rotation": {
        "rad/s rad/sec": 1.0,
        "rpm 1/min rev/min r/min": math.pi / 30,
        "Hz rev/s rps": 2 * math.pi,
        "deg/s °/s": math.pi / 180,
    },
    "force": {
        "N newton newtons": 1.0,
        "mN": 1e-3,
        "gf g gram grams": _GRAM_FORCE,
        "kgf kg": 1e3 * _GRAM_FORCE,
        "lbf lb": _POUND_FORCE,
        "ozf oz": _POUND_FORCE / 16,
    },
    "torque": {
        "Nm": 1.0,
        "Ncm": 1e-2,
        "Nmm mNm": 1e-3,
        "kgfm": 1e3 * _GRAM_FORCE,
        "kgfcm kgcm": 10 * _GRAM_FORCE,
        "gfcm gcm": 1e-2 * _GRAM_FORCE,
        "lbfft lbft ftlbf ftlb": 0.3048 * _POUND_FORCE,
        "lbfin lbin inlbf inlb": 0.0254 * _POUND_FORCE,
        "ozfin ozin inozf inoz": 0.0254 * _POUND_FORCE / 16,
    },
}


def si_factor(unit: str, quantity: Quantity) -> float | None:
    """Return the size of one `unit` in SI units, or None if it is not a unit of `quantity`."""
    plain = unicodedata.normalize("NFKC", unit).lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    plain = re.sub(r"[\s.*·⋅-]", "", plain)
    sizes = UNITS[quantity].items()
    return next((size for names, size in sizes if plain in names.lower().split()), None)


def is_unit(text: str) -> bool:
    return any(si_factor(text, quantity) for quantity in UNITS)


def unit_names(quantity: Quantity) -> str:
    """Return the known units of `quantity` as text, for a message."""
    return ", ".join(names.split()[0] for names in UNITS[quantity])
