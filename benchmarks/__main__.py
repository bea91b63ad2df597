"""Measure speed and memory. The exit status is 1 if a row fails or misses its goal."""

import argparse
import fnmatch
import importlib
import pkgutil
import sys
import traceback

from benchmarks import census, rows
from benchmarks.harness import ROWS, Measurement, measure
from benchmarks.installing import install_peers

LINE = "{:<33} {:>8} {:>8}  {:<23} {:>17} {:>6} {:>10}  {}"
# These modules' rows come last, after those of the main goals.
LATER = ["growth", "r_survey", "cliffs", "wide"]
# The name under which the populations in files are run, after the rows.
CENSUS = "census"


def line(result: Measurement) -> str:
    row = result.row
    return LINE.format(
        row.name,
        f"{result.seconds:.4f}",
        f"{result.peer_seconds:.4f}",
        row.peer,
        f"{result.ratio:.2f}× " + ("as fast" if row.faster else "as long"),
        f"≥ {row.faster:g}" if row.faster else f"≤ {row.within:g}",
        f"{result.megabytes:.0f}" + (f" ≤ {row.megabytes:g}" if row.megabytes else ""),
        "met" if result.met else "MISSED",
    )


def report(name: str, runs: int) -> bool:
    try:
        result = measure(ROWS[name], runs)
    except Exception:
        traceback.print_exc()
        print(f"{name:<33} FAILED", flush=True)
        return False
    print(line(result), flush=True)
    return result.met


def load_rows() -> None:
    found = [module.name for module in pkgutil.iter_modules(rows.__path__)]
    for name in [*(name for name in found if name not in LATER), *LATER]:
        importlib.import_module(f"{rows.__name__}.{name}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", default=["*"], help="rows, or patterns like 'million*'")
    parser.add_argument("--runs", type=int, default=2, help="warm runs of each side (default 2)")
    parser.add_argument("--setup", action="store_true", help="first install any missing peer")
    parser.add_argument("--list", action="store_true", help="name the rows, and time nothing")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    if arguments.setup:
        install_peers()
        importlib.invalidate_caches()
    try:
        load_rows()
    except ModuleNotFoundError as error:
        parser.error(f"{error.name} is not installed. Add --setup.")
    chosen = []
    for pattern in arguments.names:
        matches = fnmatch.filter([*ROWS, CENSUS], pattern)
        if not matches:
            parser.error(f"no row matches {pattern!r}. The rows are {', '.join([*ROWS, CENSUS])}")
        chosen += matches
    if arguments.list:
        print(*dict.fromkeys(chosen), sep="\n")
        return 0
    races = [name for name in dict.fromkeys(chosen) if name != CENSUS]
    if races:
        print(LINE.format("Row", "Ours, s", "Peer, s", "Peer", "Ratio", "Goal", "Peak MB", ""))
    met = [report(name, arguments.runs) for name in races]
    if CENSUS in chosen:
        print("\nPopulations in Parquet files, each to pass in under 2 GB")
        met.append(census.report([100], ["linear_greg", "logistic_greg", "ebp"]))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
