"""Says which of `controller.limits` a path needs raised, or that the rotors are what limits it."""

import math

from rotorloop.guidance.missions.limits.envelope import Performance
from rotorloop.scenario.model import Scenario

_MAX_TILT = 1.55  # rad


def _round_up(value: float) -> float:
    """Round up to three significant digits, so that the printed value is enough."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")


def with_limits(scenario: Scenario, **changes: float) -> Scenario:
    """Return the scenario with some of `controller.limits` changed."""
    limits = scenario.controller.limits.model_copy(update=changes)
    controller = scenario.controller.model_copy(update={"limits": limits})
    return scenario.model_copy(update={"controller": controller})


def top_speed(scenario: Scenario, slope: float, tilt: float = _MAX_TILT) -> float:
    """Return the fastest planned speed, in m/s, under no limit but `tilt`.

    `slope` is the sine of the angle of climb.
    """
    speeds = dict.fromkeys(("speed", "climb_speed", "descent_speed"), 1e3)
    envelope = Performance(with_limits(scenario, tilt=tilt, **speeds)).envelope(slope=slope)
    return envelope.speeds.total


def advice_for_speed(scenario: Scenario, speed: float, slope: float = 0.0) -> str:
    """Say what a straight leg at `speed`, in m/s along the leg, needs."""
    if (top := top_speed(scenario, slope)) < 0.99 * speed:
        return f"whatever the limits, the rotors and the drag allow only {top:.3g} m/s"
    limits = scenario.controller.limits
    low, tilt = 0.0, _MAX_TILT
    for _ in range(12):  # bisection
        middle = (low + tilt) / 2
        is_enough = top_speed(scenario, slope, middle) >= min(speed, top)
        low, tilt = (low, middle) if is_enough else (middle, tilt)
    needs = {
        "speed": speed,
        "climb_speed": speed * slope,
        "descent_speed": -speed * slope,
        "tilt": tilt,
    }
    settings = [
        f"controller.limits.{name} = {_round_up(value):g}"
        for name, value in needs.items()
        if value > 1.001 * getattr(limits, name)
    ]
    return f"it needs {' and '.join(settings)}" if settings else "no limit holds it down"
