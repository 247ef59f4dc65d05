"""Flies the random flights of docs/campaign.md, and lists those that break an invariant.

With --shrink NUMBER, it prints the smallest scenario file that breaks it as that flight does.
"""

import argparse
import multiprocessing
import sys
from collections import Counter

import tomli_w
from common import TESTS, report_result

sys.path.append(str(TESTS))
from campaign.invariants import judge
from campaign.scenarios import draw_scenario
from campaign.shrink import shrink


def fly(number: int) -> tuple[int, str, float, list[str]]:
    """Return a flight's number, how it ended, its length, and the invariants that it breaks."""
    tables = draw_scenario(number)
    summary, broken = judge(tables)
    fault = "".join(f", {fault['kind']} {fault['sensor']}" for fault in tables["faults"])
    ending = f"{summary['outcome']}, failsafe {summary['failsafe']}"
    context = f" ({tables['sensors']['suite']}{fault})"
    return number, ending, summary["duration"], [sentence + context for sentence in broken]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=100_000, help="the first flight's number")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--shrink", type=int, metavar="NUMBER")
    arguments = parser.parse_args()
    if arguments.shrink is not None:
        print(tomli_w.dumps(shrink(draw_scenario(arguments.shrink))))
        sys.exit()

    numbers = range(arguments.first, arguments.first + arguments.flights)
    fly(numbers[0])  # compiles once, for all workers
    endings: Counter[str] = Counter()
    failures, seconds = 0, 0.0
    with multiprocessing.Pool(arguments.workers) as pool:
        for number, ending, duration, broken in pool.imap(fly, numbers, chunksize=20):
            endings[ending] += 1
            seconds += duration
            failures += bool(broken)
            if broken:
                print(f"flight {number}: {'; '.join(broken)}", flush=True)
    for ending, count in endings.most_common():
        print(f"{count:7,} {ending}")
    report_result(
        "flights that break an invariant, per 10,000",
        1e4 * failures / len(numbers),
        at_most=1,
        detail=f"{failures} of {len(numbers):,}, in {seconds / 3600:,.0f} hours of flight",
    )
