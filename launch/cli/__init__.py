"""The command line. Its modules import heavy libraries late, so that `--help` is fast."""

from typing import Annotated

import typer

from rotorloop.bus.release import RELEASE
from rotorloop.launch.cli import (
    autopilots,
    checking,
    files,
    firmware,
    fit,
    flying,
    margins,
    review,
    sweeping,
)
from rotorloop.launch.cli.encoding import escape_unprintable_output, restart_in_utf8

app = typer.Typer(
    help="Software-in-the-loop testing for quadrotor flight controllers. Try: rotorloop fly",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _module in (flying, files, review, checking, margins, sweeping, firmware, fit, autopilots):
    app.add_typer(_module.commands)


def _show_version(requested: bool) -> None:
    if requested:
        print(f"rotorloop {RELEASE}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declare the options that come before a command."""


def main() -> None:
    restart_in_utf8()
    escape_unprintable_output()
    app(prog_name="rotorloop")
