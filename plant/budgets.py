"""Checks a flight's deadlines and instructions, which are known only after the flight."""

from rotorloop.bus.summary import Summary
from rotorloop.scenario.model import ExpectConfig

BUDGETS = {  # the keys of `[expect]`, each with the reason why its figure may be missing
    "missed": "this flight had no deadlines; fly in real time, or with --controller cortex-m4",
    "instructions_max": "instructions are counted only with --controller cortex-m4[:PATH]",
}


def budget_figures(summary: Summary) -> dict[str, int | None]:
    """Return the figure for each of `BUDGETS`, or None if the flight did not measure it."""
    firmware = summary.get("firmware")
    return {
        "missed": _missed_deadlines(summary),
        "instructions_max": firmware["instructions_max"] if firmware else None,
    }


def check_budgets(summary: Summary, expect: ExpectConfig) -> None:
    """Add the broken bounds and the warnings that follow from `timing` and `firmware`."""
    for name, value in budget_figures(summary).items():
        if (bound := getattr(expect, name)) is None:
            continue
        if value is None:
            summary["broken"].append(f"expect.{name} cannot hold: {BUDGETS[name]}")
        elif value > bound:
            summary["broken"].append(f"{name} = {value:,} is above expect.{name} = {bound:,.0f}")
    if not (firmware := summary.get("firmware")):
        return
    if (missed := firmware.get("missed")) and not firmware.get("delays_commands"):
        summary["warnings"].append(
            f"the processor would miss {missed:,} of its deadlines, and no command was late here; "
            f"set controller.cpu_clock = {firmware.get('cpu_clock', 0) / 1e6:g}e6 to fly as it "
            "would"
        )
    if (user := firmware.get("user")) and user["double_instructions_mean"] >= 1:
        summary["warnings"].append(
            f"double-precision arithmetic costs {user['double_instructions_mean']:,.0f} "
            f"instructions a tick, since a Cortex-M4 does it in software. The costliest places: "
            f"{'; '.join(user['double_places'])}. Use float, constants such as 0.5f, and "
            "functions such as sinf"
        )


def _missed_deadlines(summary: Summary) -> int | None:
    """Return those of the ticks and of a slower law, or None if the flight had no deadlines."""
    counts = []
    if (timing := summary.get("timing")) and timing["clock"] == "realtime":
        counts.append(timing["missed"] + timing.get("law_missed", 0))
    if firmware := summary.get("firmware"):
        counts.append(firmware.get("missed", 0))
    return sum(counts) if counts else None
