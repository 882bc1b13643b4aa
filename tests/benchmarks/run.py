"""
Times sm_hetero beside its peers, checks that the answers agree, and prints the tables.

    python -m tests.benchmarks.run [WORD ...]

With words, only the jobs whose names contain one; "scale" and "accuracy" name the other tables.
It exits with 1 if an answer disagrees. A missed target is only marked, since timings are noisy.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import sm_hetero as smh
from tests.benchmarks.jobs import JOBS, formula, simulate, two_step
from tests.linalg.test_nist import DIGITS, fit_nist
from tests.support import BOOK_DATA

PEER_RUNS = 3


def best_time(function, *arguments, seconds=3.0, runs=PEER_RUNS):
    """Return the best of at least ``runs`` runs, and of more while ``seconds`` last."""
    times = []
    while len(times) < runs or sum(times) < seconds:
        start = time.perf_counter()
        answer = function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), answer


def is_installed(peer):
    if callable(peer.run):
        return not peer.needs or importlib.util.find_spec(peer.needs) is not None
    probe = ["Rscript", "-e", f"library({peer.needs})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def time_in_r(job, data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names").write_text("\n".join(data.columns) + "\n")
        data.to_numpy(float).T.tofile(Path(folder, "values"))
        command = ["Rscript", Path(__file__).with_name("peers.R"), job, folder, str(PEER_RUNS)]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *answer = map(float, output.split())
    return seconds, answer


def show(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def compare_with_peers(jobs):
    print("| job | ours | peer | its time | ratio | target |\n|---|--:|---|--:|--:|--:|")
    agreed = True
    for job in jobs:
        data = job.data()
        after, answer = best_time(job.ours, data, runs=5)
        for peer in job.peers:
            if not is_installed(peer):
                print(
                    f"| {job.name} | {show(after)} | {peer.name} | skipped: no {peer.needs} | | |"
                )
                continue
            timer = best_time if callable(peer.run) else time_in_r
            theirs, expected = timer(peer.run, data)
            # The machine's speed drifts, so ours is timed on both sides of each peer.
            before, after = after, best_time(job.ours, data, runs=5)[0]
            ours = min(before, after)
            same = np.allclose(answer, expected, rtol=peer.rtol, atol=0)
            target = (
                f"{peer.target:,}x{' MISSED' * (theirs < ours * peer.target)}"
                if peer.target
                else ""
            )
            cells = [
                job.name,
                show(ours),
                peer.name,
                show(theirs),
                f"{theirs / ours:,.1f}x",
                target,
            ]
            print(f"| {' | '.join(cells)}{'' if same else ' ANSWERS DIFFER'} |", flush=True)
            agreed &= same
    return agreed


def peak_memory(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure_scale():
    def fit(data):
        return smh.fgls(formula(data), data, groups="g").fit()

    def whole(data):
        return str(fit(data).summary())

    def row(name, value, ratio, limit=None):
        target = f"{limit}x{' MISSED' * (ratio > limit)}" if limit else ""
        print(f"| {name} | {value} | {ratio:.2f}x | {target} |", flush=True)

    print("\n| measure | value | ratio | at most |\n|---|--:|--:|--:|")
    data = simulate(10**6, 20)
    base = best_time(two_step, data)[0]
    summary = min(
        best_time(lambda r: str(r.summary()), fit(data), seconds=0, runs=1)[0] for _ in range(5)
    )
    row("`summary()` against the fit, 1,000,000 x 20", show(summary), summary / base, 1)
    data, matrix = simulate(10**6, 20, groups=10_000), 21 * 8 * 10**6
    for method, limit in (("twostep", 3), ("reml", None)):
        seconds, peak = best_time(two_step, data, method)[0], peak_memory(two_step, data, method)
        row(
            f"10,000 groups, {method}, against two-step on 10", show(seconds), seconds / base, limit
        )
        row("its peak memory, against the design matrix", f"{peak / 1e6:.0f} MB", peak / matrix)
    # Both sizes are timed in turn and for as long, since the machine's speed drifts; and in
    # runs back to back, since a virtual machine is slow to hand back memory that has lain idle.
    small, data = simulate(10**6, 20), simulate(10**7, 20)
    rounds = [[best_time(whole, d, seconds=6)[0] for d in (small, data)] for _ in range(4)]
    (with_summary, seconds), peak = np.min(rounds, axis=0).tolist(), peak_memory(whole, data)
    row(
        "fit and `summary()`, 10,000,000 rows against 1,000,000",
        show(seconds),
        seconds / with_summary,
        12,
    )
    row("its peak memory, against the design matrix", f"{peak / 1e6:.0f} MB", peak / matrix / 10, 2)


def measure_accuracy():
    if not (BOOK_DATA / "nist_certified.json").exists():
        print("\nNIST's sets are skipped: set SM_HETERO_BOOK_DATA to their folder.")
        return
    print("\n| NIST set | correct digits | at least |\n|---|--:|--:|")
    for name, least in DIGITS.items():
        res, certified = fit_nist(name)
        error = np.abs(res.params / certified["coefficients"] - 1).max()
        print(f"| {name} | {-np.log10(max(error, 1e-15)):.1f} | {least} |")


if __name__ == "__main__":
    words = sys.argv[1:]
    agreed = compare_with_peers([j for j in JOBS if not words or any(w in j.name for w in words)])
    if not words or "scale" in words:
        measure_scale()
    if not words or "accuracy" in words:
        measure_accuracy()
    sys.exit(not agreed)
