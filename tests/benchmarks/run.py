"""
Times sm_hetero beside its peers, checks that the answers agree, and prints the tables.

    python -m tests.benchmarks.run [WORD ...]

With words, only the jobs whose names contain one; "scale", "correlated", "growth" and
"accuracy" name the other tables.
It exits with 1 if an answer disagrees. A missed target is only listed, since timings are noisy.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import sm_hetero as smh
from tests.benchmarks.growth import MOST_GROWTH, every_growth
from tests.benchmarks.jobs import formula, simulate, two_step
from tests.benchmarks.jobs_correlation import LARGE, panel
from tests.linalg.test_nist import DIGITS, fit_nist
from tests.support import BOOK_DATA

PEER_RUNS = 3
LONG_SECONDS = 4  # a run that takes longer is not repeated
MISSED, WRONG = [], []


def all_jobs():
    names = sorted(path.stem for path in Path(__file__).parent.glob("jobs*.py"))
    return [job for n in names for job in importlib.import_module(f"tests.benchmarks.{n}").JOBS]


def best_time(function, *arguments, seconds=2.0, runs=PEER_RUNS):
    """Return the best of ``runs`` runs, or one long one, and of more while ``seconds`` last."""
    times = []
    while not times or (len(times) < runs and min(times) < LONG_SECONDS) or sum(times) < seconds:
        start = time.perf_counter()
        answer = function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), answer


def is_installed(peer):
    if callable(peer.run):
        return not peer.needs or importlib.util.find_spec(peer.needs) is not None
    return rscript_with(peer.needs) is not None


def rscript_with(package):
    """Find the first R on the path that has a package, since mmrm often has an R of its own."""
    for program in filter(None, (shutil.which("Rscript", path=p) for p in os.get_exec_path())):
        probe = [program, "-e", f"library({package})"]
        if not subprocess.run(probe, capture_output=True).returncode:
            return program
    return None


def time_in_r(peer, data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names").write_text("\n".join(data.columns) + "\n")
        data.to_numpy(float).T.tofile(Path(folder, "values"))
        command = [
            rscript_with(peer.needs),
            Path(__file__).with_name("peers.R"),
            peer.run,
            folder,
            str(PEER_RUNS),
            str(LONG_SECONDS),
        ]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, *answer = map(float, output.split())
    return seconds, answer


def show(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*names, numbers):
    """Start a table, with the columns at the positions ``numbers`` set to the right."""
    print()
    print_row(*names)
    print_row(*("--:" if j in numbers else "---" for j in range(len(names))))


def compare_with_peers(jobs):
    print_head("job", "ours", "beside", "its time", "ratio", numbers=(1, 3, 4))
    for job in jobs:
        data = job.data()
        after, answer = best_time(job.ours, data, runs=5)
        if job.seconds and after > job.seconds:
            MISSED.append(f"{job.name} should take at most {job.seconds} s")
        if not job.peers:
            print_row(job.name, show(after), "", "", "")
        for peer in job.peers:
            if not is_installed(peer):
                print_row(job.name, show(after), peer.name, f"skipped: no {peer.needs}", "")
                continue
            theirs, expected = (
                best_time(peer.run, data) if callable(peer.run) else time_in_r(peer, data)
            )
            # The machine's speed drifts, so ours is timed on both sides of each peer.
            before, after = after, best_time(job.ours, data, runs=5)[0]
            ours = min(before, after)
            ratio = f"{theirs / ours:,.{1 if theirs > ours else 2}f}x"
            print_row(job.name, show(ours), peer.name, show(theirs), ratio)
            if peer.target and theirs < ours * peer.target:
                MISSED.append(f"{job.name} should reach {peer.target:,.2f}x beside {peer.name}")
            if peer.rtol and not np.allclose(answer, expected, rtol=peer.rtol, atol=0):
                WRONG.append(f"{job.name} disagrees with {peer.name}")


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
        print_row(name, value, f"{ratio:.2f}x")
        if limit and ratio > limit:
            MISSED.append(f"{name} should be at most {limit}x")

    print_head("measure", "value", "ratio", numbers=(1, 2))
    data = simulate(10**6, 20)
    base = best_time(two_step, data)[0]
    summary = min(
        best_time(lambda r: str(r.summary()), fit(data), seconds=0, runs=1)[0] for _ in range(5)
    )
    row("`summary()` against the fit, 1,000,000 x 20", show(summary), summary / base, 2)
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


def measure_correlated_scale():
    print_head(
        "five variances, 10 regressors",
        "time",
        "over a tenth of the rows",
        "memory, in design matrices",
        numbers=(1, 2, 3),
    )
    for name, (fit, *sizes) in LARGE.items():
        small, large = (panel(*size) for size in sizes)
        tenth, seconds = (best_time(fit, data)[0] for data in (small, large))
        matrices = peak_memory(fit, large) / (11 * 8 * len(large))
        print_row(name, show(seconds), f"{seconds / tenth:.1f}x", f"{matrices:.1f}")
        if seconds > 15 * tenth or matrices > 5:
            MISSED.append(f"{name} should grow in step with the rows, within 5 design matrices")


def measure_growth():
    print(f"\nThese calls grew more than {MOST_GROWTH}x on ten times the rows:")
    print_head("call", "time", "its growth", "memory", "its growth", numbers=(1, 2, 3, 4))
    count = 0
    for name, (seconds, peak), ratios in every_growth():
        count += 1
        if ratios.max() > MOST_GROWTH:
            in_time, in_memory = (f"{ratio:.1f}x" for ratio in ratios)
            print_row(name, show(seconds), in_time, f"{peak / 1e6:.0f} MB", in_memory)
            MISSED.append(f"{name} should grow in step with the rows")
    print(f"\n{count} calls were measured.")


def measure_accuracy():
    if not (BOOK_DATA / "nist_certified.json").exists():
        print("\nNIST's sets are skipped: set SM_HETERO_BOOK_DATA to their folder.")
        return
    print_head("NIST set", "correct digits", numbers=(1,))
    for name in DIGITS:
        res, certified = fit_nist(name)
        error = np.abs(res.params / certified["coefficients"] - 1).max()
        print_row(name, f"{-np.log10(max(error, 1e-15)):.1f}")


if __name__ == "__main__":
    words = sys.argv[1:]
    compare_with_peers([j for j in all_jobs() if not words or any(w in j.name for w in words)])
    if not words or "scale" in words:
        measure_scale()
    if not words or "correlated" in words:
        measure_correlated_scale()
    if not words or "growth" in words:
        measure_growth()
    if not words or "accuracy" in words:
        measure_accuracy()
    print("", *(f"Missed: {line}." for line in MISSED), sep="\n")
    sys.exit("\n".join(f"Wrong: {line}." for line in WRONG) or None)
