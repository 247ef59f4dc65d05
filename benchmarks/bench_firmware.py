"""The C core's size and cost on a Cortex-M4, and how its flights differ from the Python core's."""

import sys
from typing import Any

import numpy as np
from common import TESTS, report_result

import rotorloop

sys.path.append(str(TESTS))
from fault_cases import CASES, LANDS
from worst_ticks import WORST_TICKS


def max_distance(
    scenario: str, overrides: dict[str, Any], other: str = "native", first: str = "python"
) -> float:
    """Return the largest distance between two controllers' flights, in mm; 0 if both crash."""
    a, b = (rotorloop.simulate(scenario, overrides, controller=name) for name in (first, other))
    assert a.summary["outcome"] == b.summary["outcome"]
    ticks = 1 if a.summary["outcome"] == "crashed" else min(len(a.t), len(b.t))
    return 1e3 * float(np.linalg.norm(a.position[:ticks] - b.position[:ticks], axis=1).max())


if __name__ == "__main__":
    suites = [{"sensors.suite": suite} for suite in ("state", "mocap", "gnss")]
    for suite in suites:
        firmware = rotorloop.simulate("demo", suite, controller="cortex-m4").summary["firmware"]
        detail = (
            f"mean {firmware['instructions_mean']:,.0f}, stack {firmware['stack_peak_bytes']} bytes"
        )
        name = f"instructions in the worst tick, {suite['sensors.suite']}"
        report_result(name, firmware["instructions_max"], at_most=30_000, detail=detail)
    for name, overrides in WORST_TICKS.items():
        firmware = rotorloop.simulate("demo", overrides, controller="cortex-m4").summary["firmware"]
        name = f"instructions in the worst tick, circling: {name}"
        report_result(name, firmware["instructions_max"], at_most=30_000)
    report_result("flash, bytes", firmware["flash_bytes"], at_most=65_536)
    report_result("RAM with the stack, bytes", firmware["ram_bytes"], at_most=16_384)
    report_result(
        "cortex-m4 from native, mm",
        max_distance("demo", {"duration": 10}, "cortex-m4", "native"),
        at_most=5,
    )

    examples = [str(TESTS.parent / "examples" / name) for name in ("geometric", "pid")]
    for suite in suites:
        report_result(
            f"the examples on cortex-m4 from this machine, mm: {suite['sensors.suite']}",
            max(max_distance("demo", suite, f"cortex-m4:{path}", path) for path in examples),
            at_most=1,
        )

    distances = [
        max_distance(name, suite)
        for name in ("demo", "ellipse", "ellipse-aero")
        for suite in suites
    ]
    report_result("native from python, mm: scenarios and suites", max(distances), at_most=5)
    for name, no_position in (("faults", False), ("landing without a position", True)):
        cases = [
            {"sensors.suite": suite, "faults": [fault | {"at": 11}]}
            for suite, fault, expected in CASES
            if (expected == LANDS) == no_position
        ]
        report_result(
            f"native from python, mm: {name}",
            max(max_distance("demo", case) for case in cases),
            at_most=5,
        )
