"""The messages that give a flight's result. See messages.py for the form of their descriptions."""

from typing import Annotated, Literal, NotRequired, cast, get_type_hints

from typing_extensions import TypedDict

from rotorloop.bus.messages import Time


class Latency(TypedDict):
    """A duration's percentiles and maximum, in microseconds. They are nil with no samples."""

    p50: float | None
    p99: float | None
    p99_9: float | None
    max: float | None


class TimingSummary(TypedDict):
    """The wall-clock timing of a whole flight."""

    clock: str
    ticks: int
    missed: int
    skipped: NotRequired[int]  # logs of 0.1.0 lack it
    latency_us: Latency
    jitter_us: Latency
    compute_us: NotRequired[Latency]
    law_steps: NotRequired[int]  # these three only if a law ran beside the inner loop
    law_missed: NotRequired[int]
    law_compute_us: NotRequired[Latency]
    lateness_max_us: float
    real_time_factor: float
    dropped_messages: int


class FunctionCost(TypedDict):
    """One function's part of the instructions."""

    name: str
    user: bool  # whether it is the user's, or a library's that the user's code calls
    instructions: float  # in a tick, on average


class UserShare(TypedDict):
    """The part of the firmware's figures that is due to the user's code and its libraries."""

    flash_bytes: int
    ram_bytes: int
    instructions_mean: float
    instructions_max: int
    instructions_max_t: float
    double_instructions_mean: float
    double_places: list[str]


class FirmwareSummary(TypedDict):
    """The firmware's use of memory and processor time, measured in the emulator."""

    flash_bytes: int
    ram_bytes: int
    stack_peak_bytes: int
    instructions_mean: float
    instructions_max: int
    cycles_per_instruction: float
    cpu_share: float
    stack_bytes: NotRequired[int]  # logs of 0.1.0 lack this and the rest
    instructions_max_t: NotRequired[float]
    cpu_clock: NotRequired[float]
    missed: NotRequired[int]
    delays_commands: NotRequired[bool]
    functions: NotRequired[list[FunctionCost]]
    user: NotRequired[UserShare]


class Report(TypedDict):
    """The controller's own measurements, which the plant adds to the summary."""

    t: Time
    compute_us: Annotated[Latency, "microseconds; wall-clock time of the controller's steps"]
    dropped: Annotated[int, "number of bad messages that the controller dropped"]
    firmware: Annotated[
        FirmwareSummary | None, "memory and processor use on an emulated processor; otherwise nil"
    ]
    law_steps: NotRequired[
        Annotated[int, "number of answers of a law that runs beside the inner loop"]
    ]
    law_missed: NotRequired[Annotated[int, "number of that law's missed deadlines"]]
    law_compute_us: NotRequired[
        Annotated[Latency, "microseconds; wall-clock time of that law's steps"]
    ]


class BatterySummary(TypedDict):
    """The battery at the end of the flight."""

    charge: float
    energy: float
    voltage_min: float


class AutopilotSummary(TypedDict):
    """The autopilot that flew."""

    name: str
    version: str
    warm_up: float
    dropped: int
    logs: list[str]


Outcome = Literal["completed", "crashed", "failsafe", "aborted"]


class Summary(TypedDict):
    """The result of the flight. `--json` prints this. A figure with no samples is nil."""

    t: Time
    outcome: Annotated[Outcome, "how the flight ended: completed, crashed, failsafe or aborted"]
    reason: Annotated[str, "human-readable reason for the outcome"]
    failsafe: Annotated[str | None, "name of the first failsafe that acted, or nil"]
    duration: Annotated[float, "s; length of the flight in simulated time"]
    steps: Annotated[int, "number of integration steps of the plant"]
    steps_per_second: Annotated[
        float, "1/s; plant steps per second of wall-clock time, excluding start-up"
    ]
    position_rms: Annotated[
        float | None, "m; RMS distance from the reference over the whole flight"
    ]
    position_max: Annotated[
        float | None, "m; largest distance from the reference over the whole flight"
    ]
    position_final: Annotated[float | None, "m; distance from the reference at the last tick"]
    mission_rms: Annotated[
        float | None,
        "m; RMS distance from the reference during the mission, without take-off and landing",
    ]
    mission_max: Annotated[
        float | None,
        "m; largest distance from the reference during the mission, without take-off and landing",
    ]
    speed_max: Annotated[float | None, "m/s; highest speed over the whole flight"]
    tilt_max: Annotated[float | None, "rad; largest tilt from upright over the whole flight"]
    stray_max: Annotated[
        float | None, "m; how much farther from its reference the vehicle got than it was put"
    ]
    battery: NotRequired[
        Annotated[
            BatterySummary,
            "if the vehicle has one: the charge that is left, from 0 to 1, the energy that it "
            "delivered in W h, and its lowest voltage in V",
        ]
    ]
    broken: Annotated[
        list[str],
        "one sentence for each bound of `[expect]` that was not met, and one if the vehicle never "
        "lifted off, never landed or strayed",
    ]
    warnings: Annotated[list[str], "signs that the flight did not test what it was meant to"]
    digest: Annotated[
        str, "hash of the true state at every tick; identical flights have the same digest"
    ]
    timing: NotRequired[
        Annotated[TimingSummary, "wall-clock timing of the control loop; from `rotorloop fly` only"]
    ]
    firmware: NotRequired[
        Annotated[
            FirmwareSummary,
            "the firmware's memory and processor use; from `--controller cortex-m4[:PATH]` only",
        ]
    ]
    autopilot: NotRequired[
        Annotated[
            AutopilotSummary,
            "with PX4 or ArduPilot: its name and version, the s of its time before tick 0, the "
            "number of malformed packets that were dropped, and the paths of its own logs",
        ]
    ]


def has_passed(summary: Summary) -> bool:
    """Whether the flight completed, and broke no bound or check."""
    return summary["outcome"] == "completed" and not summary["broken"]


def empty_summary(t: float, reason: str) -> Summary:
    """Return a stand-in summary, with no figures and no digest, for a plant that gave none."""
    figures = dict.fromkeys(
        n for n, hint in get_type_hints(Summary).items() if hint == float | None
    )
    known = {"t": t, "duration": t, "outcome": "aborted", "reason": reason, "failsafe": None}
    empty = {"steps": 0, "steps_per_second": 0.0, "broken": [], "warnings": [], "digest": ""}
    return cast(Summary, figures | known | empty)
