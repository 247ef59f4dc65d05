"""How long a new user waits for compiling, when the commands are run in this order."""

import os
import subprocess
import time

from common import PROJECT, ROTORLOOP, report_result, scratch_folder

SHORT = "--set duration=3"
COMMANDS = [
    f"fly --headless --clock lockstep {SHORT}",
    "sim --log demo.mcap",
    f"sim --controller {PROJECT}/examples/law.py {SHORT}",
    f"fly --headless --clock lockstep --controller {PROJECT}/examples/law.c {SHORT}",
    "fit flight demo.mcap --out fitted.toml",
    "sweep --fresh",
    "sweep --fresh --flights 500",  # large enough for vector lanes
]


def seconds(command: str) -> float:
    started = time.perf_counter()
    subprocess.run([*ROTORLOOP, *command.split()], check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    with scratch_folder() as folder:
        os.environ["ROTORLOOP_CACHE"] = str(folder / "cache")
        waits = []
        for command in COMMANDS:
            first = seconds(command)
            (folder / "fitted.toml").unlink(missing_ok=True)
            waits.append(first - seconds(command))
            name = command.replace(f"{PROJECT}/examples/", "").replace("--headless --clock ", "")
            detail = f"of the first wait: {waits[-1]:.1f} s"
            report_result(name.removesuffix(SHORT), waits[-1] / waits[0], detail=detail)
