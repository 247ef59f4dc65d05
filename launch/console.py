"""The output for people: notes, the status line and the summary.

Everything but the summary goes to standard error.
"""

import math
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

from rotorloop.bus.messages import Mode, label
from rotorloop.bus.summary import Summary
from rotorloop.gcs.formatting import (
    firmware_rows,
    format_autopilot,
    format_battery,
    format_distance,
    format_percentiles,
)
from rotorloop.scenario.text import printable

_STATUS_PERIOD = 2.0  # s between status lines when standard error is not a terminal
_LATENCY = "{p50:,.0f} us median, {p99:,.0f} us p99, {max:,.0f} us at most"
_COMPUTE = "{p50:,.0f} us median, {max:,.0f} us at most"


class Console:
    """Prints notes and a status line to standard error."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._line_shown = self._compiling_shown = False
        self._next_status = 0.0

    def note(self, text: str) -> None:
        self.clear()
        print(printable(text), file=sys.stderr, flush=True)

    def compiling(self) -> None:
        """Tell the user that compiling has begun. Only the first call prints."""
        if not self._compiling_shown:
            self._compiling_shown = True
            self.note("Compiling what this needs, once. The first command waits up to a minute.")

    def status(self, status: Mapping[str, Any]) -> None:
        """Show the plant's status as the status line."""
        if not status:
            return
        position = "x {:z5.2f}  y {:z5.2f}  z {:z5.2f} m".format(*status["position"])
        error = math.dist(status["position"], status["reference"])
        line = (
            f"{status['t']:6.1f} s  {label(Mode, status['mode']):8}  {position}"
            f"  error {format_distance(error):7}  missed {status['missed']}"
        )
        if status["skipped"]:
            line += f"  skipped {status['skipped']}"
        self.progress(line)

    def progress(self, line: str) -> None:
        """Show a status line. On a terminal, the next one overwrites it."""
        if self._is_terminal:
            sys.stderr.write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            sys.stderr.flush()
            self._line_shown = True
        elif time.monotonic() >= self._next_status:
            self.note(line)
            self._next_status = time.monotonic() + _STATUS_PERIOD

    def clear(self) -> None:
        """Erase the status line."""
        if self._line_shown:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
            self._line_shown = False


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """Return a right-aligned table. The first row holds headings, which may span columns."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows[1:], strict=True)]
    for i, heading in enumerate(rows[0]):
        if heading:  # it spans the columns up to the next heading; widen the first if it must
            end = next((j for j in range(i + 1, len(widths)) if rows[0][j]), len(widths))
            widths[i] += max(len(heading) + 2 - sum(widths[i:end]), 0)
    headings = ""
    for i, heading in enumerate(rows[0]):
        if heading:
            headings = headings.ljust(sum(widths[:i]) + 2) + heading
    lines = ["".join(map(str.rjust, row, widths)).rstrip() for row in rows[1:]]
    return "\n".join([headings, *lines])


def format_summary(name: str, summary: Summary, files: Mapping[str, object]) -> str:
    """Return the summary as text for people, with the paths of the `files` that were written."""
    headline = (
        f"{name}: {summary['outcome']} after {summary['duration']:.1f} s ({summary['reason']})"
    )
    rows = _summary_rows(summary) if summary["digest"] else {}
    rows |= {kind: str(path) for kind, path in files.items() if path}
    lines = [f"  {heading:14} {text}" for heading, text in rows.items()]
    lines += [
        f"  {'NOT MET':14} {sentence}"
        for sentence in summary["broken"]
        if sentence != summary["reason"]
    ]
    return printable("\n".join([headline, *lines]))


def _summary_rows(summary: Summary) -> dict[str, str]:
    rows = {}
    if summary["failsafe"] and summary["outcome"] != "failsafe":
        rows["failsafe"] = summary["failsafe"]
    rms, largest = summary["mission_rms"], summary["mission_max"]
    if rms is not None and largest is not None:
        rows["mission error"] = _format_errors(rms, largest)
    rms, largest = summary["position_rms"], summary["position_max"]
    if rms and largest and rms != summary["mission_rms"]:
        rows["whole flight"] = _format_errors(rms, largest)
    speed, tilt = summary["speed_max"], summary["tilt_max"]
    if speed is not None and tilt is not None:
        rows["extremes"] = f"{speed:.1f} m/s, {math.degrees(tilt):.0f} degrees of tilt"
    if battery := summary.get("battery"):
        rows["battery"] = format_battery(battery)
    if autopilot := summary.get("autopilot"):
        rows["autopilot"] = format_autopilot(autopilot)
        if autopilot["logs"]:
            rows["its log"] = ", ".join(autopilot["logs"])
    if timing := summary.get("timing"):
        rows["clock"] = f"{timing['clock']}, {timing['real_time_factor']:.3g}x real time"
        if timing["clock"] == "realtime":
            rows["clock"] += f"; {timing['missed']:,} of {timing['ticks']:,} deadlines missed"
        if skipped := timing.get("skipped"):
            rows["skipped"] = f"{skipped:,} ticks, because the controller overran its period"
        if latency := format_percentiles(_LATENCY, timing["latency_us"]):
            rows["latency"] = latency
        if compute := format_percentiles(_COMPUTE, timing.get("compute_us")):
            rows["compute"] = compute
        if steps := timing.get("law_steps"):
            rows["law"] = f"{timing.get('law_missed', 0):,} of {steps:,} deadlines missed"
            if compute := format_percentiles(_COMPUTE, timing.get("law_compute_us")):
                rows["law"] += f"; a step took {compute}"
        if timing["dropped_messages"]:
            rows["dropped"] = f"{timing['dropped_messages']:,} malformed or stale messages"
    else:
        rows["speed"] = f"{summary['steps']:,} steps at {summary['steps_per_second']:,.0f} a second"
    if firmware := summary.get("firmware"):
        rows |= firmware_rows(firmware)
    rows["digest"] = summary["digest"]
    return rows


def _format_errors(rms: float, largest: float) -> str:
    return f"{format_distance(rms)} RMS, {format_distance(largest)} at most"
