"""How a sweep scales: with cores, with the length of a flight, and with the number of flights."""

from collections.abc import Callable

from common import best_rates, peak_memory, report_result, scratch_folder

import rotorloop

VARY = {"plant.vehicle.mass*": "uniform(0.9, 1.1)", "world.wind": "disc(3)"}
CIRCLE = {"initial.position": [2, 0, 2], "mission.kind": "circle"}


def sweep(duration: float, flights: int, workers: int) -> Callable[[], float]:
    overrides = CIRCLE | {"duration": duration}
    return lambda: len(rotorloop.sweep("demo", VARY, overrides, flights=flights, workers=workers))


def memory(flights: int) -> dict[str, float]:
    arguments = [f"--vary={key}={values}" for key, values in VARY.items()]
    return peak_memory("sweep", *arguments, "--set", "duration=1", "--flights", flights)


if __name__ == "__main__":
    two_cores, one_core, setup_only = best_rates(
        sweep(20, 1000, 2), sweep(20, 500, 1), sweep(0.002, 1000, 1), rounds=3
    )
    report_result(
        "two cores / one",
        two_cores / one_core,
        at_least=1.8,
        detail=f"{two_cores:.0f} and {one_core:.0f} flights a second",
    )
    detail = f"{1e3 / setup_only:.2f} ms of {1e3 / one_core:.1f} ms"
    report_result(
        "set-up, % of a 20 s flight on mocap", 100 * one_core / setup_only, at_most=5, detail=detail
    )
    with scratch_folder():
        few, many = memory(1000), memory(10_000)
    for name in few:
        detail = f"{many[name]:.0f} and {few[name]:.0f} MB"
        report_result(
            f"{name}'s memory, 10,000 flights / 1,000",
            many[name] / few[name],
            at_most=1.05,
            detail=detail,
        )
