"""Time and peak memory for a population in Parquet files: `python -m benchmarks.census`.

The files go to a temporary folder, about 3.4 GB for 100 million rows, and are deleted afterwards.
Each job runs in a new process. The exit status is 1 if one passes 2 GB, or if its CPU time for
each row of the largest population is over 1.3 times that of the smallest.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import pysvydomain as sv

DOMAINS, SAMPLE, FILE_ROWS = 3_000, 100_000, 5_000_000
TERMS, THRESHOLD = "x1 + x2 + x3 + x4 + educ", 40.0
MOST_BYTES, MOST_GROWTH = 2e9, 1.3
POVERTY = {"indicator": ["poverty_rate", "poverty_gap"], "threshold": THRESHOLD}
# For each job: the estimator, the outcome, the column of its true means, and its options.
JOBS = {
    "linear_greg": (sv.svydomain_greg, "y", "y", {"statistic": "mean"}),
    "logistic_greg": (
        sv.svydomain_greg,
        "poor",
        "poor",
        {"statistic": "mean", "family": "binomial"},
    ),
    "ebp": (sv.svydomain_ebp, "income", "poor", POVERTY | {"mse": False}),
    "ebp_10_replicates": (
        sv.svydomain_ebp,
        "income",
        "poor",
        POVERTY | {"replicates": 10, "seed": 1},
    ),
    "ebp_median_2_censuses": (
        sv.svydomain_ebp,
        "income",
        "poor",
        {"indicator": ["poverty_rate", "median"], "threshold": THRESHOLD, "mse": False}
        | {"simulations": 2, "seed": 1},
    ),
}


def units(number: int, rows: int) -> pd.DataFrame:
    """Independent units in no order, so that every batch meets every domain."""
    rng, effects = np.random.default_rng([1, number]), np.random.default_rng(0).normal(size=DOMAINS)
    domain, educ = rng.integers(DOMAINS, size=rows), rng.integers(4, size=rows)
    x = rng.normal(size=(4, rows))
    y = [0.5, -0.3, 0.2, 0.1] @ x + 0.2 * educ + 0.4 * effects[domain] + rng.normal(size=rows)
    income = np.exp(4 + y / 2)
    columns = {f"x{j + 1}": values for j, values in enumerate(x)}
    levels = pd.Categorical.from_codes(educ, ["none", "primary", "secondary", "tertiary"])
    outcomes = {"y": y, "income": income, "poor": (income < THRESHOLD).astype(int)}
    return pd.DataFrame({"domain": domain, **columns, "educ": levels, **outcomes})


def write(folder: Path, numbers: range) -> pd.DataFrame:
    """Add files without the outcomes, and return the totals of those by domain."""
    totals = 0
    for number in numbers:
        frame = units(number, FILE_ROWS)
        if number == 0:
            frame.head(SAMPLE).to_parquet(folder / "_sample.parquet")
        register = frame.drop(columns=["y", "income", "poor"])
        register.to_parquet(folder / f"part-{number}.parquet", use_dictionary=["domain", "educ"])
        totals += frame[["domain", "y", "poor"]].assign(N=1).groupby("domain").sum()
    return totals


def run(job: str, folder: Path, truth: pd.DataFrame) -> tuple[float, float, float]:
    """The seconds by the clock and of CPU, and the most bytes that the process ever held."""
    estimator, outcome, target, options = JOBS[job]
    sample = pd.read_parquet(folder / "_sample.parquet").assign(w=truth["N"].sum() / SAMPLE)
    design = sv.svydesign(ids="~1", weights="~w", data=sample)
    clock, cpu = time.perf_counter(), time.process_time()
    result = estimator(f"{outcome} ~ {TERMS}", design, "~domain", population=folder, **options)
    table = result.to_frame().head(DOMAINS)
    clock, cpu = time.perf_counter() - clock, time.process_time() - cpu

    np.testing.assert_array_equal(table["N"], truth["N"])
    errors = table["estimate"].to_numpy() - (truth[target] / truth["N"]).to_numpy()
    assert abs(errors.mean()) < 0.01 and errors.std() < 0.7 * (truth[target] / truth["N"]).std()
    return clock, cpu, peak_bytes()


def peak_bytes():
    """The peak resident size. On Linux, getrusage would count that of the parent too."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def apart(function, *arguments):
    """Call in a new process, so that no job inherits another's memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def report(millions: list[int], jobs: list[str], scratch: str | None = None) -> bool:
    """Print a line for each size and job, and tell whether all met their goals."""
    print(f"{'job':<24}{'rows':>13}{'clock s':>9}{'CPU s':>8}{'CPU ns/row':>12}{'peak MB':>9}")
    rates, missed, files, truth = {}, False, 0, 0
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        for rows in sorted(each * 10**6 for each in millions):
            truth += apart(write, Path(name), range(files, files := rows // FILE_ROWS))
            for job in jobs:
                clock, cpu, peak = apart(run, job, Path(name), truth)
                rate = cpu / rows
                miss = peak > MOST_BYTES or rate > MOST_GROWTH * rates.setdefault(job, rate)
                figures = (
                    f"{rows:>13,}{clock:>9.1f}{cpu:>8.1f}{rate * 1e9:>12.0f}{peak / 1e6:>9.0f}"
                )
                print(f"{job:<24}{figures}  {'MISSED' if miss else 'met'}", flush=True)
                missed |= miss
    return not missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--jobs", choices=JOBS, nargs="+", default=list(JOBS))
    parser.add_argument("--scratch", help="where to make the temporary folder")
    options = parser.parse_args()
    if any(millions <= 0 or millions * 10**6 % FILE_ROWS for millions in options.millions):
        parser.error("--millions takes positive multiples of 5")
    return 0 if report(options.millions, options.jobs, options.scratch) else 1


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(main())
