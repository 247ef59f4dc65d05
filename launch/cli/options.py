"""What the commands share: their options, and how they report trouble."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rotorloop.bus.node_context import NodeError
from rotorloop.launch.exit_status import ExitStatus
from rotorloop.scenario.errors import InputError, InputWarning

if TYPE_CHECKING:
    from rotorloop.launch.console import Console

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A bundled name or a TOML file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key; may be repeated."),
]
Log = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the MCAP log here.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the true state as CSV.")]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")]
ClockName = Annotated[
    Literal["realtime", "lockstep"] | None,
    typer.Option(help="realtime (the default) keeps deadlines; lockstep waits for each command."),
]
SpeedOption = Annotated[
    float | None,
    typer.Option(help="Lockstep at this many times real time; 0 is flat out."),
]
BusAddress = Annotated[
    str | None,
    typer.Option("--bus", metavar="ADDRESS", help="A folder for the sockets, or tcp://HOST:PORT."),
]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Encrypt the bus with this `rotorloop key`.")
]
ControllerName = Annotated[
    str,
    typer.Option(
        metavar="NAME|PATH",
        help="python, native, cortex-m4, serial:PORT, external, or your own .py, .c or .so file.",
    ),
]
Pin = Annotated[
    bool, typer.Option(help="Keep the plant and the controller on a core of their own.")
]
Priority = Annotated[bool, typer.Option("--priority", help="Ask for real-time priority for them.")]
TIMEOUT = 3.0  # s


def _seconds(value: float) -> float:
    if not 0 <= value <= 86_400:
        raise typer.BadParameter("must be from 0 to 86400 seconds")
    return value


Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        callback=_seconds,
        help="Give up on a controller that is silent for this long; 0 never does.",
    ),
]


@contextlib.contextmanager
def reporting() -> Iterator["Console"]:
    """Turns what can go wrong into a sentence and an exit status."""
    from rotorloop.launch.console import Console

    console = Console()
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
    try:
        yield console
    except InputError as error:
        console.note(f"rotorloop: {error}")
        sys.exit(ExitStatus.BAD_INPUT)
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)
    except (NodeError, OSError) as error:
        console.note(f"rotorloop: {error}")
        sys.exit(ExitStatus.NODE_FAILED)
    except KeyboardInterrupt:
        console.note("rotorloop: interrupted")
        sys.exit(ExitStatus.INTERRUPTED)
