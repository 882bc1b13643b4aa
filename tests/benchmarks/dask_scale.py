"""
Grouped FGLS from Parquet on two Dask workers of 1.5 GB, against the time to read the files once.

    python -m tests.benchmarks.dask_scale [rows] [--folder FOLDER]

It times a quarter, a half and all of the rows, and checks each answer against one computed from
normal equations. The files, about 170 MB for each million rows, are deleted at the end.
"""

import argparse
import logging
import tempfile
import threading
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import sm_hetero as smh

ROWS_A_FILE, WIDTH, GROUPS = 500_000, 20, 10
NAMES = [f"x{j}" for j in range(WIDTH)]
FORMULA = "y ~ " + " + ".join(NAMES)


def write_file(folder, number):
    """Write one file; return each group's cross products of [1 | X | y], to check the answer."""
    rng = np.random.default_rng(number)
    x, g = rng.standard_normal((WIDTH, ROWS_A_FILE)), rng.integers(GROUPS, size=ROWS_A_FILE)
    y = 1 + 0.3 * x.sum(axis=0) + np.linspace(1, 3, GROUPS)[g] * rng.standard_normal(ROWS_A_FILE)
    pd.DataFrame(x.T, columns=NAMES).assign(g=g, y=y).to_parquet(folder / f"{number:04}.parquet")
    columns = np.vstack([np.ones(ROWS_A_FILE), x, y])
    return np.array([(own := columns[:, g == group]) @ own.T for group in range(GROUPS)])


def by_normal_equations(products):
    def solve(total):
        return np.linalg.solve(total[:-1, :-1], total[:-1, -1])

    contrast = np.append(-solve(products.sum(axis=0)), 1)
    variances = products @ contrast @ contrast / (products[:, 0, 0] - 1)
    return solve((products / variances[:, None, None]).sum(axis=0))


def read_once(files):
    # Dask would answer len(data) from the files' metadata, without reading them.
    return dask.compute(*map(dask.delayed(len), dd.read_parquet(files).to_delayed()))


def fit(files, summary=False):
    res = smh.fgls(FORMULA, dd.read_parquet(files), groups="g").fit("twostep")
    return res.params, res.bse, summary and res.summary()


def measure(job, workers):
    """Return a job's result, its seconds, and the most memory that any one worker held."""
    peak, done = 0, threading.Event()

    def watch():
        nonlocal peak
        while not done.wait(0.02):
            peak = max(peak, *(worker.memory_info().rss for worker in workers))

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        return job(), time.perf_counter() - start, peak
    finally:
        done.set()
        watcher.join()


def run(files, expected, workers, repeats):
    jobs = [lambda: read_once(files), lambda: fit(files), lambda: fit(files, summary=True)]
    rounds = [[measure(job, workers) for job in jobs] for _ in range(repeats)]
    np.testing.assert_allclose(rounds[0][1][0][0], expected, rtol=1e-10)
    read, fitted, summarized = np.median([[s for _, s, _ in each] for each in rounds], axis=0)
    peak = max(bytes_held for each in rounds for *_, bytes_held in each[1:])
    print(
        f"| {len(files) * ROWS_A_FILE:,} | {read:.1f} s | {fitted:.1f} s | {fitted / read:.2f} "
        f"| {summarized:.1f} s | {peak / 1e6:.0f} MB |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=int, default=40_000_000)
    parser.add_argument("--folder", help="where to put the temporary files")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    count = max(options.rows // ROWS_A_FILE, 4)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1.5GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    )
    with (
        cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory(dir=options.folder) as name,
    ):
        folder = Path(name)
        products = client.gather([client.submit(write_file, folder, j) for j in range(count)])
        files = sorted(map(str, folder.iterdir()))
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        fit(files[:4])  # so that the workers have done their imports
        print("| rows | read once | fit | fit / read | fit and summary | a worker's memory |")
        print("|--:|--:|--:|--:|--:|--:|")
        for some in (count // 4, count // 2, count):
            expected = by_normal_equations(np.sum(products[:some], axis=0))
            run(files[:some], expected, workers, options.repeats)


if __name__ == "__main__":
    main()
