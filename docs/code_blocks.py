"""Reads the code blocks of the manual, for the test that runs them and for the tutorial's pictures.

A block's language tag says what it is for:

- `sh` and `python` run, in the page's order, in an empty folder with a copy of `examples`.
  A command must exit with 0, unless its line ends with a comment such as `# exits with 1`.
- A block whose first line is a comment with only a file's name is saved as that file.
- `console`, `py`, `c`, `toml` and `text` do not run: they need a window, hardware or a long time.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

TAGS = {"sh", "python", "console", "py", "c", "toml", "text"}


def blocks(page: Path) -> list[tuple[str, str]]:
    """The tag and the code of each block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def run_blocks(page: Path, timeout: float) -> int:
    """Run the page in the current folder. Returns how many commands and scripts it ran."""
    count = 0
    for tag, code in blocks(page):
        if file := re.match(r"# ([\w-]+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif tag == "python":
            _run([sys.executable, "-c", code], 0, timeout)
            count += 1
        elif tag == "sh":
            for line in filter(None, code.replace("\\\n", " ").splitlines()):
                status = re.search(r"# exits with (\d+)", line)
                _run(["bash", "-c", line], int(status[1]) if status else 0, timeout)
                count += 1
    return count


def _run(command: list[str], status: int, timeout: float) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "QT_QPA_PLATFORM": ""}
    result = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=timeout
    )
    if result.returncode != status:
        raise RuntimeError(
            f"{command[-1]}\nexited with {result.returncode}, not {status}:\n"
            f"{result.stdout}{result.stderr}"
        )
