"""The measured timing as a table and as a plot."""

from rotorloop.launch.console import columns
from rotorloop.launch.timing.measure import LEAST_SPEED, MOST_MISSED, TimingFigures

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
        for side in _SIDES:
            figures, paced = row[side], row["rate"] > 0
            loop = figures["cpu"]["plant"] + figures["cpu"]["controller"]
            lines.append(
                [
                    (f"{row['rate']} Hz" if paced else "lockstep") * (side == "stack"),
                    side,
                    *(f"{figures['latency_us'][p]:,.0f}" for p in _PERCENTILES),
                    *(f"{figures['jitter_us'][p]:,.0f}" * paced for p in ("p50", "p99")),
                    *(
                        f"{figures['compute_us'][p]:,.0f}" * (side == "stack")
                        for p in ("p50", "p99")
                    ),
                    f"{figures['missed'] / figures['ticks']:.2%}" * paced,
                    f"{figures['ticks_per_second']:,.0f}",
                    f"{loop:.0%}",
                    f"{sum(figures['cpu'].values()) - loop:.0%}" * (side == "stack"),
                ]
            )
    rule = f"at most {MOST_MISSED:.0%} of deadlines missed, and {LEAST_SPEED:.0%} of real time kept"
    verdict = f"holds {result['highest_rate']} Hz" if result["highest_rate"] else "holds none"
    return f"{columns(lines)}\nOf the rates tried, this machine {verdict} ({rule})."


def plot(result: TimingFigures) -> bytes:
    """A PNG file."""
    from rotorloop.gcs.figures import new_figure, style, to_png
    from rotorloop.gcs.palette import GREY, SERIES

    rows = sorted((row for row in result["rates"] if row["rate"]), key=lambda row: row["rate"])
    rates = [row["rate"] for row in rows]
    with style():
        figure, (latency, missed) = new_figure(1, 2, height=3.6)
        for side, line in zip(_SIDES, ("o-", "s--"), strict=True):
            for (key, name), colour in zip(list(_PERCENTILES.items())[:3], SERIES, strict=False):
                values = [row[side]["latency_us"][key] for row in rows]
                latency.loglog(
                    rates, values, line, color=colour, label=f"{side} {name}", markersize=4
                )
            shares = [100 * row[side]["missed"] / row[side]["ticks"] for row in rows]
            missed.semilogx(rates, shares, line, color=SERIES[0], label=side, markersize=4)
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
