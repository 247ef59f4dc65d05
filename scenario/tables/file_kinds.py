"""Recognises files that are not tables by their first bytes, and says how to make one of them."""

import contextlib
import re
from pathlib import Path

from rotorloop.scenario.errors import InputError

_START_SIZE = 4096  # bytes
_FLIGHT = "a table is needed here; `rotorloop fit flight` and mission.path take such a log"
_SAVE = "save the sheet as CSV"
_ROS = "export its topics to one CSV file, for example with PlotJuggler"

# For each kind: how the file starts, what it is, and what to do if it is not read as it is.
_KINDS: dict[str, tuple[bytes, str, str]] = {
    "ulog": (rb"ULog\x01\x12\x35", "a PX4 log", _FLIGHT),
    "dataflash": (rb"\xa3\x95\x80", "an ArduPilot log", _FLIGHT),
    "dataflash text": (rb"(\xef\xbb\xbf)?FMT, ?\d+, ?\d+,", "an ArduPilot log", _FLIGHT),
    "usd": (rb"\xbc[\x01\x02]\x00", "a Crazyflie uSD log", _FLIGHT),
    "ros 2": (rb"\x89MCAP0\r\n\x01.{8}\x04\x00\x00\x00ros[12]", "a ROS bag", _ROS),
    "mcap": (rb"\x89MCAP", "an MCAP log", _FLIGHT),
    "ros 1": (rb"#ROSBAG V", "a ROS bag", _ROS),
    "sqlite": (rb"SQLite format 3\x00", "an SQLite database, such as a ROS 2 bag", _ROS),
    "encrypted ulog": (rb"ULogEnc", "an encrypted PX4 log", "decrypt it with PX4's tools first"),
    "betaflight": (
        rb".*?H Product:Blackbox",
        "a Betaflight or INAV blackbox log",
        "export it to CSV with blackbox_decode or the Blackbox Explorer, and give its columns "
        "the names, units and frames in docs/flight-logs.md",
    ),
    "matlab": (
        rb"MATLAB \d\.\d MAT-file",
        "a MATLAB .mat file",
        'export it to CSV, as with writetable(data, "data.csv")',
    ),
    "hdf5": (rb"\x89HDF\r\n", "an HDF5 file", "export it to CSV, for example with h5py or pandas"),
    "parquet": (
        rb"PAR1[\x00-\x1f]",
        "a Parquet file",
        'export it to CSV, as with pandas.read_parquet(file).to_csv("data.csv", index=False)',
    ),
    "numpy": (
        rb"\x93NUMPY|PK\x03\x04.{26}[^\x00]{1,80}?\.npy",
        "a NumPy file",
        "export it to CSV with numpy.savetxt, with a header that names the columns",
    ),
    "xlsx": (
        rb"PK\x03\x04.{26}(\[Content_Types\]|_rels/|docProps/|xl/)",
        "an Excel workbook (.xlsx)",
        _SAVE,
    ),
    "xls": (rb"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook (.xls)", _SAVE),
    "ods": (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _SAVE),
    "archive": (
        rb"PK\x03\x04|\x1f\x8b\x08|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|BZh\d1AY",
        "a compressed file",
        "it is not a text file, so unpack it, or if it is a workbook, save the sheet as CSV",
    ),
    "tlog": (
        rb"\x00[\x00-\x08].{6}[\xfd\xfe]",  # microseconds since 1970, then a MAVLink packet
        "a MAVLink telemetry log (.tlog)",
        "download the .ulg or .bin log from the vehicle instead",
    ),
    "git lfs": (
        rb"version https://git-lfs",
        "a Git LFS pointer",
        "get the file itself with git lfs pull",
    ),
    "dataflash part": (
        rb"(?>.{0,255}?\xa3\x95.{4,8}?\x00){8}",
        "a part of an ArduPilot log, without the definitions at its start",
        "download it from the vehicle again",
    ),
}


def file_kind(path: Path) -> str | None:
    """Return the name of the file's kind, or None for text and for anything unknown."""
    start = b""
    with contextlib.suppress(OSError, ValueError):  # the reader of text reports the error
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_START_SIZE)
    matches = (kind for kind, entry in _KINDS.items() if re.match(entry[0], start, re.DOTALL))
    return next(matches, None)


def is_flight_log(path: Path) -> bool:
    """Whether the file is a log that rotorloop reads: its own, or an autopilot's."""
    kind = file_kind(path)
    return kind is not None and _KINDS[kind][2] == _FLIGHT


def refuse_other_kinds(path: Path) -> None:
    """Raise `InputError` if the file is of a known kind that is not a table in plain text."""
    if kind := file_kind(path):
        _, name, advice = _KINDS[kind]
        verdict = "but" if advice == _FLIGHT else "which rotorloop does not read;"
        raise InputError(f"{path}: is {name}, {verdict} {advice}")
