"""The C core's size and cost on a Cortex-M4, and how far it flies from the Python one."""

import sys
from typing import Any

import numpy as np
from common import TESTS, verdict

import rotorloop

sys.path.append(str(TESTS))
from fault_cases import CASES, LANDS


def apart(
    scenario: str, overrides: dict[str, Any], other: str = "native", first: str = "python"
) -> float:
    """The largest distance between the two flights, in mm; 0 if both crash."""
    a, b = (rotorloop.simulate(scenario, overrides, controller=name) for name in (first, other))
    assert a.summary["outcome"] == b.summary["outcome"]
    both = 1 if a.summary["outcome"] == "crashed" else min(len(a.t), len(b.t))
    return 1e3 * float(np.linalg.norm(a.position[:both] - b.position[:both], axis=1).max())


if __name__ == "__main__":
    suites = [{"sensors.suite": suite} for suite in ("state", "mocap", "gnss")]
    for suite in suites:
        size = rotorloop.simulate("demo", suite, controller="cortex-m4").summary["firmware"]
        detail = f"mean {size['instructions_mean']:,.0f}, stack {size['stack_peak_bytes']} bytes"
        name = f"instructions in the worst tick, {suite['sensors.suite']}"
        verdict(name, size["instructions_max"], most=40_000, detail=detail)
    verdict("flash, bytes", size["flash_bytes"], most=65_536)
    verdict("RAM with the stack, bytes", size["ram_bytes"], most=16_384)
    verdict(
        "cortex-m4 from native, mm", apart("demo", {"duration": 10}, "cortex-m4", "native"), most=5
    )

    plain = [apart(name, suite) for name in ("demo", "ellipse", "ellipse-aero") for suite in suites]
    verdict("native from python, mm: scenarios and suites", max(plain), most=5)
    for name, blind in (("faults", False), ("landing without a position", True)):
        cases = [
            {"sensors.suite": suite, "faults": [fault | {"at": 11}]}
            for suite, fault, expected in CASES
            if (expected == LANDS) == blind
        ]
        verdict(
            f"native from python, mm: {name}", max(apart("demo", case) for case in cases), most=5
        )
