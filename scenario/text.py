"""Reads users' text files in any common encoding, and makes users' text safe to print."""

import codecs
from pathlib import Path

from rotorloop.scenario.errors import InputError

MAX_FILE_SIZE = 64 * 2**20  # bytes

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MAX_FILE_SIZE) -> str:
    """Return the file's text, with `\\n` for line ends and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeEncodeError:
        raise InputError(
            f"{path!a}: this locale cannot spell that name; set PYTHONUTF8=1"
        ) from None
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MB")
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Return `text` with control characters escaped, so that it cannot affect a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _decode(data: bytes) -> str | None:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:  # UTF-16 without a mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # Numbers and keys are ASCII, so a wrong guess at the code page changes only comments.
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
