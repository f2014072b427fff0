"""Dask workers on loopback: python -m benchmarks.cluster [--rows N]"""

import argparse
import os
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import distributed
from distributed.comm import tcp

from benchmarks.disk import write
from benchmarks.scale import with_rate
from benchmarks.tables import alone, show

ONE_THREAD = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")


@contextmanager
def workers(count):
    """The scheduler has a process of its own, so that only the client's traffic is counted."""
    with tempfile.TemporaryDirectory() as name:
        meeting = ["--scheduler-file", f"{name}/address", "--host", "127.0.0.1", "--no-dashboard"]
        commands = [["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"]]
        commands += [["worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0"]] * count
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *meeting],
                env=os.environ | ONE_THREAD,
                stderr=subprocess.DEVNULL,
            )
            for command in commands
        ]
        try:
            with distributed.Client(scheduler_file=f"{name}/address") as client:
                client.wait_for_workers(count)
                yield client
        finally:
            for process in processes:
                process.kill()


def traffic():
    """The bytes that this process's sockets have sent and received, as Linux counts them."""
    sockets = [comm.stream.socket for comm in list(tcp.TCP._instances) if not comm.closed()]
    counters = (each.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 136) for each in sockets)
    return sum(sum(struct.unpack_from("QQ", each, 120)) for each in counters)


def held(client):
    sizes = client.run(lambda dask_worker: dask_worker.state.nbytes)
    return sum(sizes.values())


def measure(folder, n_workers):
    """The median seconds of a fit, the bytes through the client, and those that workers hold."""
    with workers(n_workers) as client:
        found = []
        for _ in range(4):
            start, before = time.perf_counter(), traffic()
            fit = with_rate(folder, client=client)
            found.append((time.perf_counter() - start, traffic() - before, held(client)))
            del fit
        return [statistics.median(each) for each in zip(*found[1:], strict=True)]


def main(most_rows):
    rows = []
    for order in ("grouped", "unsorted"):
        for n_rows, counts in [(most_rows // 4, [2]), (most_rows, [1, 2])]:
            with tempfile.TemporaryDirectory() as name:
                alone(write, Path(name), order, n_rows)
                for count in counts:
                    took, sent, kept = measure(name, count)
                    rows.append([order, f"{n_rows:,}", count, took, sent / 1e6, kept / n_rows])
    header = ["order", "rows", "workers", "seconds", "MB through the client", "bytes a row held"]
    show("One rate and 13 terms from Parquet, on workers of one thread", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=24_000_000)
    main(parser.parse_args().rows)
