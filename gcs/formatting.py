"""Formats numbers and summaries as text, for the window, the report and the console."""

import math
from collections.abc import Mapping
from typing import Any

from rotorloop.bus.summary import AutopilotSummary, BatterySummary, FirmwareSummary, Latency
from rotorloop.bus.user_messages import Values
from rotorloop.gcs.data.recording import GainValues, Recording


def format_number(value: float, span: float | None) -> str:
    """Format a value with the precision that suits an axis of this `span`; None is a log axis."""
    if math.isnan(value):
        return "-"
    if span is None or not 1e-4 < span < 1e6 or abs(value) >= 1e6:
        return f"{value:z.3g}"
    return f"{value:z.{min(max(3 - math.floor(math.log10(span)), 0), 6)}f}"


def format_distance(metres: float) -> str:
    """Format a distance in mm, cm or m."""
    if metres < 0.01:
        return f"{1000 * metres:.1f} mm"
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.3g} m"


def format_percentiles(template: str, percentiles: Latency | None) -> str:
    """Fill in `template` with a duration's percentiles, or return "" if it has no samples."""
    return template.format_map(percentiles) if percentiles and percentiles["max"] else ""


def format_battery(battery: BatterySummary) -> str:
    return "{energy:.3g} W h used, {charge:.0%} left, down to {voltage_min:.3g} V".format_map(
        battery
    )


def format_autopilot(autopilot: AutopilotSummary) -> str:
    text = "{name} {version}".format_map(autopilot)
    if autopilot["warm_up"]:
        text += f", after {autopilot['warm_up']:.0f} s of warm-up"
    if dropped := autopilot["dropped"]:
        text += f"; {dropped:,} malformed packets dropped"
    return text


def gains_text(gains: GainValues) -> list[str]:
    """Format each gain as one number, or as three if its axes differ."""
    return [
        "/".join(f"{gain:g}" for gain in (axes if len(set(axes)) > 1 else axes[:1]))
        for axes in gains.values()
    ]


def parameter_text(value: float | list[float]) -> str:
    """Format a user's parameter with every digit that it has."""
    return ", ".join(map(repr, value if isinstance(value, list) else [value]))


def tuning_text(gains: GainValues, parameters: Values) -> str:
    """Format the gains, after any of a user's parameters."""
    parts = [f"{name} = {parameter_text(value):.40}" for name, value in parameters.items()]
    return "; ".join([*parts, ", ".join(gains_text(gains))])


def summary_rows(recording: Recording) -> dict[str, str]:
    """Return the labels and texts that summarize a flight."""
    rows = {
        "Scenario": recording.name,
        "Controller": recording.controller,
        "Clock": recording.clock,
    }
    if not (summary := recording.summary):
        return rows | {"Outcome": f"unknown: the data stops at {recording.end:.1f} s"}
    rows["Outcome"] = f"{summary['outcome']}: {summary['reason']}"
    rows["Duration"] = f"{summary['duration']:.1f} s"
    if summary["failsafe"]:
        rows["Failsafe"] = summary["failsafe"]
    if summary["broken"]:
        rows["Not met"] = "; ".join(summary["broken"])
    if summary.get("warnings"):
        rows["Warnings"] = "; ".join(summary["warnings"])
    for label, rms, largest in (
        ("Mission error", summary["mission_rms"], summary["mission_max"]),
        ("Flight error", summary["position_rms"], summary["position_max"]),
    ):
        if rms and largest:  # logs of 0.1.0 have 0 for a figure with no samples
            rows[label] = _format_errors(rms, largest)
    speed, tilt = summary["speed_max"], summary["tilt_max"]
    if speed is not None and tilt is not None:
        rows["Top speed"] = f"{speed:.1f} m/s"
        rows["Most tilt"] = f"{math.degrees(tilt):.0f}°"
    if battery := summary.get("battery"):
        rows["Battery"] = format_battery(battery)
    if autopilot := summary.get("autopilot"):
        rows["Autopilot"] = format_autopilot(autopilot)
    if firmware := summary.get("firmware"):
        rows |= {label.capitalize(): text for label, text in firmware_rows(firmware).items()}
    if summary["digest"]:
        rows["Digest"] = summary["digest"]
    return rows


def firmware_rows(firmware: FirmwareSummary) -> dict[str, str]:
    """Return the labels and texts of the emulator's figures. A log of 0.1.0 has fewer of them."""
    stack = f"{firmware['stack_peak_bytes']:,}"
    stack += f" of {size:,}" if (size := firmware.get("stack_bytes")) else ""
    rows = {
        "memory": f"{firmware['flash_bytes']:,} bytes of flash; {firmware['ram_bytes']:,} of RAM "
        f"with the stack, which peaked at {stack}",
        "instructions": _format_instructions(firmware),
        "processor": f"{firmware['cpu_share']:.1%} of {firmware.get('cpu_clock', 168e6) / 1e6:g} "
        f"MHz in the worst tick, assuming {firmware['cycles_per_instruction']:g} cycles an "
        "instruction",
    }
    if missed := firmware.get("missed"):
        verb = "missed" if firmware.get("delays_commands") else "would miss"
        rows["processor"] += f"; it {verb} {missed:,} of its deadlines"
    if user := firmware.get("user"):
        rows["your memory"] = (
            f"{user['flash_bytes']:,} bytes of flash, {user['ram_bytes']:,} of RAM"
        )
        rows["your share"] = _format_instructions(user)
    for label, is_users in (("your functions", True), ("our functions", False)):
        functions = [f for f in firmware.get("functions", []) if f["user"] == is_users]
        if functions:
            rows[label] = ", ".join(f"{f['name']} {f['instructions']:,.0f}" for f in functions)
    return rows


def _format_instructions(figures: Mapping[str, Any]) -> str:
    text = "{instructions_mean:,.0f} a tick on average, {instructions_max:,} at most"
    when = ", at {instructions_max_t:.3f} s" if "instructions_max_t" in figures else ""
    return (text + when).format_map(figures)


def timing_rows(recording: Recording) -> dict[str, str]:
    """Return the labels and texts that summarize the control loop's timing."""
    rows = {}
    timing = recording.summary.get("timing") if recording.summary else None
    if timing:
        missed, ticks = timing["missed"], timing["ticks"]
    else:
        missed, ticks = recording.missed, recording.timed_ticks
    if ticks and recording.clock == "realtime":
        rows["Missed"] = f"{missed:,} of {ticks:,} deadlines ({missed / ticks:.2%})"
    if skipped := timing.get("skipped") if timing else recording.skipped:
        rows["Skipped"] = f"{skipped:,} ticks, after overruns"
    if timing:
        template = "{p50:,.0f} µs median, {p99:,.0f} µs p99, {max:,.0f} µs max"
        if latency := format_percentiles(template, timing["latency_us"]):
            rows["Latency"] = latency
        if (steps := timing.get("law_steps")) and recording.clock == "realtime":
            rows["Law missed"] = f"{timing.get('law_missed', 0):,} of {steps:,} deadlines"
        if compute := format_percentiles(template, timing.get("law_compute_us")):
            rows["Law's step"] = compute
        rows["Speed"] = f"{timing['real_time_factor']:.3g} times real time"
    return rows


def _format_errors(rms: float, largest: float) -> str:
    scale, unit = (1000, "mm") if largest < 1 else (1, "m")
    return f"{scale * rms:.3g} {unit} RMS, {scale * largest:.3g} {unit} max"
