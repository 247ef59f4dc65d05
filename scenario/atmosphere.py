"""How the air thins with height."""

import math

from rotorloop.geometry.vector import clamp
from rotorloop.kernels.jit import kernel

_SEA_LEVEL_PRESSURE, _SEA_LEVEL_TEMPERATURE = 101_325.0, 288.15  # Pa and K
_PRESSURE_EXPONENT = 5.25588
_LAPSE = 0.0065 / _SEA_LEVEL_TEMPERATURE  # 1/m; the fall in temperature, over that at z = 0


@kernel
def density_ratio(height: float) -> float:
    """Return the air's density at `height`, in m, over that at z = 0.

    This is the troposphere of the standard atmosphere, with its exponent of 4.256 rounded to 4.25.
    """
    temperature = clamp(1.0 - _LAPSE * height, 0.25, 1.25)  # over that at z = 0
    squared = temperature * temperature
    return squared * squared * math.sqrt(math.sqrt(temperature))


def standard_air(altitude: float) -> tuple[float, float]:
    """Return the pressure in Pa and the temperature in degrees C, at `altitude` m above the sea."""
    ratio = clamp(1.0 - _LAPSE * altitude, 0.25, 1.25)
    return _SEA_LEVEL_PRESSURE * ratio**_PRESSURE_EXPONENT, _SEA_LEVEL_TEMPERATURE * ratio - 273.15
