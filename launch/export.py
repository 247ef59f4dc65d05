"""The implementation of the `export` command."""

import os
from pathlib import Path

from rotorloop.bus.log.copy import copy_log, read_info
from rotorloop.bus.log.csv import HEADER, export_csv
from rotorloop.launch.console import Console
from rotorloop.scenario.errors import InputError
from rotorloop.simulation.outputs import claim_export, claim_log


def export_log(log: Path, csv: Path | None, mcap: Path | None, console: Console) -> None:
    """Write `log` as CSV, as MCAP or as both. Every path is checked before either is written."""
    if not (csv or mcap):
        raise InputError("export needs a file to write: give --csv FILE, --mcap FILE or both")
    read_info(log)
    if csv:
        claim_export(csv, HEADER.encode(), [mcap])
    if mcap:
        if os.path.exists(mcap) and mcap.samefile(log):  # noqa: PTH110  (never raises)
            raise InputError(f"--mcap {mcap}: is the log to be read; choose another name")
        console.note(f"Wrote {copy_log(log, claim_log(mcap)):,} messages to {mcap}")
    if csv:
        console.note(f"Wrote {export_csv(log, csv):,} rows to {csv}")
