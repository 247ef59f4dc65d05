"""Formats the timing measurements as a table and as a plot."""

from rotorloop.launch.console import format_table
from rotorloop.launch.timing.measure import MAX_MISSED_FRACTION, MIN_REAL_TIME_FACTOR, TimingFigures

_SIDES = ("stack", "echo")
_PERCENTILES = {"p50": "p50", "p99": "p99", "p99_9": "p99.9", "max": "max"}


def table(result: TimingFigures) -> str:
    lines = [
        ["", "", "latency, us", "", "", "", "jitter, us", "", "compute, us", "", "", "", "CPU", ""],
        [
            "rate",
            "",
            *_PERCENTILES.values(),
            "p50",
            "p99",
            "p50",
            "p99",
            "missed",
            "ticks/s",
            "loop",
            "rest",
        ],
    ]
    for row in result["rates"]:
        lines += [_cells(row["rate"], side, row[side]) for side in _SIDES]
    rule = (
        f"at most {MAX_MISSED_FRACTION:.0%} of deadlines missed, "
        f"and {MIN_REAL_TIME_FACTOR:.0%} of real time kept"
    )
    verdict = f"holds {result['highest_rate']} Hz" if result["highest_rate"] else "holds none"
    return f"{format_table(lines)}\nOf the rates tried, this machine {verdict} ({rule})."


def _cells(rate: int, side: str, figures: TimingFigures) -> list[str]:
    """Return one line of the table. Cells that do not apply to this side or clock are empty."""
    paced = rate > 0
    is_stack = side == "stack"
    rate_label = f"{rate} Hz" if paced else "lockstep"
    loop_cpu = figures["cpu"]["plant"] + figures["cpu"]["controller"]
    other_cpu = sum(figures["cpu"].values()) - loop_cpu
    return [
        rate_label if is_stack else "",
        side,
        *(_number(figures["latency_us"][p]) for p in _PERCENTILES),
        *(_number(figures["jitter_us"][p]) if paced else "" for p in ("p50", "p99")),
        *(_number(figures["compute_us"][p]) if is_stack else "" for p in ("p50", "p99")),
        f"{figures['missed'] / figures['ticks']:.2%}" if paced else "",
        f"{figures['ticks_per_second']:,.0f}",
        f"{loop_cpu:.0%}",
        f"{other_cpu:.0%}" if is_stack else "",
    ]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}"


def plot(result: TimingFigures) -> bytes:
    """Return a PNG image of latency and missed deadlines against the control rate."""
    from rotorloop.gcs.figures import new_figure, style, to_png
    from rotorloop.gcs.palette import GREY, SERIES

    rows = sorted((row for row in result["rates"] if row["rate"]), key=lambda row: row["rate"])
    rates = [row["rate"] for row in rows]
    with style():
        figure, (latency, missed) = new_figure(1, 2, height=3.6)
        for side, line_style in zip(_SIDES, ("o-", "s--"), strict=True):
            for (key, name), colour in zip(list(_PERCENTILES.items())[:3], SERIES, strict=False):
                values = [row[side]["latency_us"][key] for row in rows]
                latency.loglog(
                    rates, values, line_style, color=colour, label=f"{side} {name}", markersize=4
                )
            percentages = [100 * row[side]["missed"] / row[side]["ticks"] for row in rows]
            missed.semilogx(
                rates, percentages, line_style, color=SERIES[0], label=side, markersize=4
            )
        latency.plot(rates, [1e6 / rate for rate in rates], ":", color=GREY, label="one period")
        latency.set_ylabel("sensors to command (µs)")
        missed.set_ylabel("missed deadlines (%)")
        for axes in (latency, missed):
            axes.set_xlabel("control rate (Hz)")
            axes.set_xticks(rates, map(str, rates))
            axes.set_xticks([], minor=True)
        latency.legend(loc="upper left", bbox_to_anchor=(1, 1))
        missed.legend()
        return to_png(figure)
