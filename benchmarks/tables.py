"""What the benchmarks share: timing, and tables in the form that the docs quote."""

import multiprocessing
import re
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path


def seconds(work, repeats=5):
    """The median time of `work()` after one warm-up run."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def alone(function, *arguments):
    """Run a function in a new process: its result, and the peak resident memory in MB (Linux)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    result = function(*arguments)
    return result, int(
        re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    ) / 1024


def show(title, header, rows):
    """Print a Markdown table. Floats get three significant digits."""
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
