"""The implementation of the `gcs` and `report` commands."""

import signal
from collections.abc import Sequence
from pathlib import Path

import zmq

from rotorloop.bus.address import Bus, find_bus
from rotorloop.bus.link import Link, subscribe
from rotorloop.bus.log.reader import load
from rotorloop.bus.node_context import NodeContext, NodeError
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.display import check_display
from rotorloop.scenario.errors import InputError
from rotorloop.simulation.outputs import claim_export

_CONNECT_TIMEOUT = 3.0  # s


def open_window(logs: Sequence[Path], address: str | None, key: Path | None) -> None:
    """Open the ground station on `logs`, or without any, on a running flight."""
    from rotorloop.gcs.app import review, run_window

    if len(logs) > 2:
        raise InputError(f"{len(logs)} logs are too many; give one to play, or two to overlay")
    if logs and (address or key):
        raise InputError("--bus and --key are for a running flight; leave them out, or the log")
    check_display()
    same_name = len({log.name for log in logs}) < len(set(logs))
    if logs:
        recordings = [_read_recording(log, str(log) if same_name else log.name) for log in logs]
        context = _interruptible_context()
        review(recordings, context)
    else:
        bus = _find_flight(address, key)
        context = _interruptible_context()
        run_window(bus, context)
    if context.stop_reason:
        raise KeyboardInterrupt


def write_report(log: Path, out: Path | None) -> Path:
    from rotorloop.gcs.report import make_report

    recording = _read_recording(log, log.name)
    path = claim_export(out or log.with_suffix(".html"), b"<!doctype html>")
    path.write_bytes(make_report(recording))
    return path


def _find_flight(address: str | None, key: Path | None) -> Bus:
    bus = find_bus(address, key)
    with (
        subscribe(bus, ("info",)) as recorder,
        Link(zmq.DEALER, bus.operator, bus.key, bind=False) as plant,
    ):
        try:
            has_plant = plant.has_peer(_CONNECT_TIMEOUT)
        except NodeError as key_error:
            raise InputError(f"--key: {key_error}") from None
        if address and not (has_plant or recorder.receive()):
            options = "--bus and --key" if key else "--bus"
            raise InputError(
                f"--bus {address}: no flight answers there; start one with the same {options}"
            )
    return bus


def _read_recording(log: Path, label: str) -> Recording:
    recording = Recording.from_flight(load(log), label)
    if "truth" not in recording.histories:
        raise InputError(f"{log}: ends before its first tick, so there is nothing to show")
    return recording


def _interruptible_context() -> NodeContext:
    """Return a context that Ctrl-C and SIGTERM stop. Qt would swallow a `KeyboardInterrupt`."""
    context = NodeContext()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(context, "stop_reason", "interrupted"))
    return context
