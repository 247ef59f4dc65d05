"""What a log costs `sim`, beside a plain writer of the same messages. All times are CPU time."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import orjson
from common import report_result, scratch_folder
from mcap.writer import Writer

import rotorloop
from rotorloop.bus.codec import codec
from rotorloop.bus.log.writer import LogWriter
from rotorloop.simulation.job import Job, prepare
from rotorloop.simulation.run import Sink, run_sim
from rotorloop.simulation.start import start_controller

ROUNDS = 9
LOG, PLAIN_LOG = Path("rotorloop.mcap"), Path("plain.mcap")


class PlainWriter:
    """The `mcap` library and orjson, message by message. It writes no packed copy and no scene."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._channels: dict[str, int] = {}

    def write(self, topic: str, message: Mapping[str, Any]) -> None:
        if topic not in self._channels:
            self._channels[topic] = self._writer.register_channel(topic, "json", 0)
        stamp = round(message["t"] * 1e9)
        self._writer.add_message(self._channels[topic], stamp, orjson.dumps(message), stamp)

    def write_rows(self, topic: str, rows: bytes) -> None:
        for message in codec(topic).to_maps(rows):
            self.write(topic, message)

    def flush_if_due(self) -> None:
        """Leave it to the library, which writes each chunk when it is full."""


def fly(job: Job, *sinks: Sink) -> None:
    with start_controller(job, timeout=10.0) as target:
        summary, _ = run_sim(job, target, sinks)
    if summary["outcome"] != "completed":
        raise RuntimeError(summary["reason"])


def fly_with_log(job: Job) -> None:
    with LogWriter(LOG, job.info("sim")) as log:
        fly(job, log)


def fly_with_plain_log(job: Job) -> None:
    with PLAIN_LOG.open("wb") as file:
        writer = Writer(file)
        writer.start()
        fly(job, PlainWriter(writer))
        writer.finish()


def cpu_time(run: Callable[[Job], None], job: Job) -> float:
    started = time.process_time()
    run(job)
    return time.process_time() - started


def measure(suite: str) -> None:
    job = prepare("demo", {"sensors.suite": suite})
    rounds = []
    for _ in range(ROUNDS):
        for path in (LOG, PLAIN_LOG):
            path.unlink(missing_ok=True)
        rounds.append([cpu_time(run, job) for run in (fly, fly_with_log, fly_with_plain_log)])
    bare, logged, plain = map(min, zip(*rounds, strict=True))
    flight = rotorloop.load(LOG)
    report_result(
        f"{suite}: time of sim with a log, over without",
        logged / bare,
        detail=f"{logged:.3f} s and {bare:.3f} s",
    )
    ours, theirs = ((seconds - bare) / len(flight) * 1e6 for seconds in (logged, plain))
    report_result(
        f"{suite}: cost of a plain writer's log, over ours",
        theirs / ours,
        detail=f"{theirs:.1f} us and {ours:.1f} us a tick",
    )
    size, plain_size = (path.stat().st_size / 1e6 * 60 / flight.t[-1] for path in (LOG, PLAIN_LOG))
    report_result(f"{suite}: MB of log a minute", size, detail=f"the plain log: {plain_size:.3g}")


if __name__ == "__main__":
    with scratch_folder():
        for name in ("state", "mocap", "gnss"):
            measure(name)
