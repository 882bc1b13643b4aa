"""
How often nominal 95% intervals cover, by simulation. Prints the tables of docs/coverage.md.

    python -m tests.studies.coverage [SAMPLES [BOOTSTRAP_SAMPLES]]
"""

import multiprocessing
import os
import sys
import warnings
from collections import defaultdict

import numpy as np

import sm_hetero as smh
from tests.studies.designs import DESIGNS

BOOTSTRAP_REPS = 199
SLOPE_INTERVALS = {
    "twostep": ["nonrobust", "HC3", "HC-FGLS", "bootstrap"],
    "reml": ["nonrobust", "HC-FGLS", "kenward-roger", "bootstrap"],
}
PREDICTIONS = [("ols", "nonrobust"), ("twostep", "nonrobust"), ("twostep", "HC-FGLS")]
PREDICTIONS += [("reml", "kenward-roger")]
TITLES = {"ols": "OLS", "twostep": "two-step", "reml": "REML"}


def simulate(number, samples, bootstrap_samples):
    """Return each interval's coverage and width by slope, prediction by group, and the failures."""
    warnings.simplefilter("ignore", smh.HeteroWarning)
    design, rng, boot_rng = DESIGNS[number], *np.random.default_rng(number).spawn(2)
    formula, groups = (
        "y ~ " + " + ".join(design.slopes),
        design.data.groupby("g").ngroup().to_numpy(),
    )
    slopes, predictions, failed = defaultdict(list), defaultdict(list), defaultdict(int)

    def record(key, res, future):
        lower, upper = np.asarray(res.conf_int())[1:].T
        slopes[key].append([(lower < 1) & (upper > 1), upper - lower])
        if key in PREDICTIONS:
            lower, upper = res.get_prediction().conf_int(obs=True).T
            inside = (lower < future) & (future < upper)
            predictions[key].append(np.bincount(groups, inside) / np.bincount(groups))

    for sample in range(samples):
        data, future = design.data.assign(y=design.draw(rng)), design.draw(rng)
        model = smh.fgls(formula, data, variance=design.variance)
        first = smh.ols(formula, data).fit()
        record(("ols", "nonrobust"), first, future)
        record(("ols", "HC3"), first.get_robustcov_results("HC3", use_t=True), future)
        for method, intervals in SLOPE_INTERVALS.items():
            try:
                res = model.fit(method)
            except smh.EstimationError:
                failed[method] += 1
                continue
            failed[method] += not res.converged
            for name in intervals:
                if name != "bootstrap":
                    record((method, name), res.get_robustcov_results(name, use_t=True), future)
                elif sample < bootstrap_samples:
                    record((method, name), res.bootstrap(BOOTSTRAP_REPS, boot_rng), future)
    slope_means = {key: np.mean(values, axis=0) for key, values in slopes.items()}
    return (
        slope_means,
        {key: np.mean(values, axis=0) for key, values in predictions.items()},
        failed,
    )


def span(shares):
    return f"{100 * shares.min():.1f}–{100 * shares.max():.1f}"


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def report(outcomes):
    for method, intervals in SLOPE_INTERVALS.items():
        rows = []
        for design, (slopes, _, failed) in zip(DESIGNS, outcomes, strict=True):
            baseline = slopes["ols", "HC3"]
            cells = [
                f"{100 * covered.mean():.1f} ({np.mean(width / baseline[1]):.2f})"
                for covered, width in (slopes[method, name] for name in intervals)
            ]
            if method == "twostep":
                cells = [len(design.data), f"{100 * baseline[0].mean():.1f}", *cells]
            last = span(slopes[method, "HC-FGLS"][0]) if method == "twostep" else failed[method]
            rows.append([design.name, *cells, last])
        header = [*intervals, "failed"]
        if method == "twostep":
            header = ["n", "OLS, HC3", *intervals, "HC-FGLS by slope"]
        print_table(f"{TITLES[method]} weights", ["design", *header], rows)
    header = [f"{TITLES[method]}, {name}" for method, name in PREDICTIONS]
    rows = [
        [design.name, *(span(groups[key]) for key in PREDICTIONS)]
        for design, (_, groups, _) in zip(DESIGNS, outcomes, strict=True)
    ]
    regions = outcomes[0][1]
    each = [
        [f"education, region {j + 1}", *(f"{100 * regions[k][j]:.1f}" for k in PREDICTIONS)]
        for j in range(4)
    ]
    print_table("Prediction", ["design", *header], [*each, *rows[1:]])
    print("\nTwo-step fits that failed:", sum(failed["twostep"] for _, _, failed in outcomes))


if __name__ == "__main__":
    sizes = [*map(int, sys.argv[1:]), *(4000, 1000)[len(sys.argv) - 1 :]]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which already fill the cores
    with multiprocessing.get_context("spawn").Pool() as pool:
        report(pool.starmap(simulate, [(n, *sizes) for n in range(len(DESIGNS))], chunksize=1))
