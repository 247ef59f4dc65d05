"""A flight as a small HTML table, which is what a notebook shows."""

from collections.abc import Iterable, Sequence
from html import escape
from types import ModuleType

from rotorloop.bus.summary import Summary, has_passed
from rotorloop.geometry.vector import Floats

_FIGURES = {
    "mission_rms": "m",
    "mission_max": "m",
    "position_rms": "m",
    "position_max": "m",
    "speed_max": "m/s",
    "tilt_max": "rad",
}
_MAX_NAMES = 20


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Return a table in which all text stays text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        parts = (f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(parts)}</tr>" if cells else ""

    body = line("th", header) + "".join(line("td", row) for row in rows)
    # The classes keep a notebook from reading the text between two dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(caption)}</b></p><table>{body}</table></div>"
    )


def flight_html(
    title: str, controller: str, t: Floats, summary: Summary | None, user_signals: Sequence[str]
) -> str:
    """Return the verdict and the main figures of a flight."""
    rows = {"controller": controller, "ticks": f"{len(t):,}"}
    if len(t):
        rows["ticks"] += f", from {t[0]:g} s to {t[-1]:g} s"
    if summary:
        title += ": passed" if has_passed(summary) else ": did not pass"
        rows["outcome"] = f"{summary['outcome']}: {summary['reason']}"
        rows["broken"] = "; ".join(summary["broken"])
        rows["warnings"] = "; ".join(summary.get("warnings", []))
        for name, unit in _FIGURES.items():
            if (value := summary.get(name)) is not None:
                rows[name] = f"{value:.3g} {unit}"
        if battery := summary.get("battery"):
            rows["battery"] = "{energy:.3g} W h used, {charge:.0%} left".format_map(battery)
        rows["digest"] = summary["digest"]
    else:
        title += ": cut short, so it has no verdict"
    rows["your signals"] = ", ".join(f"user.{name}" for name in user_signals[:_MAX_NAMES])
    if len(user_signals) > _MAX_NAMES:
        rows["your signals"] += f" and {len(user_signals) - _MAX_NAMES} more"
    return html_table(title, [row for row in rows.items() if row[1]])


def import_pandas() -> ModuleType:
    """Return pandas, which is optional."""
    try:
        import pandas
    except ImportError:
        message = 'to_pandas needs pandas; in rotorloop\'s folder, run pip install ".[notebook]"'
        raise ModuleNotFoundError(message, name="pandas") from None
    return pandas
