"""Formats a replay's result for the console."""

from rotorloop.analysis.replay import ControllerReplay, PlantReplay


def describe(result: PlantReplay | ControllerReplay, controller: str | None, rate: int) -> str:
    if isinstance(result, ControllerReplay):
        return "\n  ".join(_controller_lines(result, controller, rate))
    if result.first_tick is not None:
        verdict = f"DIFFERS from the log from {_when(result.first_tick, rate)} on"
    elif not result.confirmed:
        verdict = f"DIFFERS from the log's digest, {result.logged_digest}"
    else:
        verdict = "confirmed" if result.logged_digest else "confirmed as far as the log goes"
    return (
        f"digest {result.digest} {verdict}\n  {result.ticks:,} ticks, "
        f"{result.missed:,} missed deadlines, {result.requests:,} operator commands"
    )


def _controller_lines(result: ControllerReplay, controller: str | None, rate: int) -> list[str]:
    tolerance = f"{100 * result.tolerance:g}%"
    lines = [f"{controller} agrees with the log within {tolerance}"]
    if result.first_tick is not None:
        replayed, logged = (
            "not finite" if value is None else f"{value:.6g}"
            for value in (result.replayed_value, result.logged_value)
        )
        lines = [
            f"{controller} DIFFERS by more than {tolerance} from {_when(result.first_tick, rate)}",
            f"first in {result.first_signal}, which is {replayed} here and {logged} in the log",
        ]
    lines.append(
        f"largest difference over {result.ticks:,} commands: "
        f"{result.largest_difference:.4%} of full scale, at {_when(result.largest_tick, rate)}"
    )
    if result.mode_ticks:
        lines.append(f"left out: {result.mode_ticks} ticks by which changes of mode were apart")
    if result.compared_signals:
        lines.append(f"signals compared: {', '.join(result.compared_signals)}")
    if result.unmatched_signals:
        lines.append(f"signals with no match in the other: {', '.join(result.unmatched_signals)}")
    return [*lines, result.hint] if result.hint else lines


def _when(tick: int, rate: int) -> str:
    return f"tick {tick:,} ({tick / rate:.3f} s)"
