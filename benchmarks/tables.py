"""What the benchmarks share: timing, and tables in the form that the docs quote."""

import statistics
import time


def seconds(work, repeats=5):
    """The median time of `work()` after one warm-up run."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def show(title, header, rows):
    """Print a Markdown table. Floats get three significant digits."""
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
