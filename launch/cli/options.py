"""The options and the error handling that the commands share."""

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
    str,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A bundled scenario's name (see `rotorloop list`) or a TOML file.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key; may be repeated."),
]
Log = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the flight log, in MCAP format, to this file."),
]
Csv = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the true state at every tick to this CSV file."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
ClockName = Annotated[
    Literal["realtime", "lockstep"] | None,
    typer.Option(
        help="realtime (the default) follows the wall clock, even if a command is late; "
        "lockstep waits for each command."
    ),
]
SpeedOption = Annotated[
    float | None,
    typer.Option(help="Fly in lockstep at this multiple of real time; 0 is as fast as possible."),
]
BusAddress = Annotated[
    str | None,
    typer.Option(
        "--bus",
        metavar="ADDRESS",
        help="The address of the flight's sockets: a folder, or tcp://HOST:PORT.",
    ),
]
KeyFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Encrypt the bus with this key file, made by `rotorloop key`."
    ),
]
ControllerName = Annotated[
    str,
    typer.Option(
        metavar="NAME|PATH",
        help="The controller to fly. The built-in one runs as python, native (in C), cortex-m4 "
        "(emulated) or serial:PORT (on a board). For your own, give a .py or .so file, a file "
        "or folder of C or C++, cortex-m4:PATH to emulate that, or external for a program that "
        "connects by itself. Include paths and defines go in compile_flags.txt, beside the C. "
        "px4 and ardupilot wait for that autopilot; px4:PATH and ardupilot:PATH also start it.",
    ),
]
Pin = Annotated[
    bool, typer.Option(help="Run the plant and the controller on a CPU core of their own.")
]
Priority = Annotated[
    bool,
    typer.Option("--priority", help="Request real-time priority for the plant and the controller."),
]
TIMEOUT = 3.0  # s; the default of --timeout


def _check_timeout(value: float) -> float:
    if not 0 <= value <= 86_400:
        raise typer.BadParameter("must be from 0 to 86400 seconds")
    return value


Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        callback=_check_timeout,
        help="Fail if the controller does not answer for this long; 0 waits without limit.",
    ),
]


@contextlib.contextmanager
def handle_errors() -> Iterator["Console"]:
    """Yield a console, and turn each expected error into a message and an exit status.

    The console also shows warnings, and says when compiling begins.
    """
    from rotorloop.kernels.jit import on_compile
    from rotorloop.launch.console import Console

    console = Console()
    on_compile(console.compiling)
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
    try:
        yield console
    except InputError as error:
        console.note(f"rotorloop: {error}")
        sys.exit(ExitStatus.BAD_INPUT)
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(128 + signal.SIGPIPE)  # the shell's status for a process that SIGPIPE ended
    except (NodeError, OSError) as error:
        console.note(f"rotorloop: {error}")
        sys.exit(ExitStatus.NODE_FAILED)
    except KeyboardInterrupt:
        console.note("rotorloop: interrupted")
        sys.exit(ExitStatus.INTERRUPTED)
