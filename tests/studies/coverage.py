"""
How often nominal 95% intervals cover, by simulation. Prints the tables of docs/coverage.md.

    python -m tests.studies.coverage FOLDER [--parts loo ols] [--designs TEXT] [--share 0.1]

Each part of each design is stored in FOLDER as it ends, and is not run again. So a run can be
stopped and resumed, or split between processes. The tables are printed once all parts are there.
"""

import argparse
import json
import re
import time
import warnings
import zlib
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import sm_hetero as smh
from sm_hetero.inference.replicates import Refitter
from sm_hetero.inference.skew_bias import skew_bias_note
from tests.studies.batch import Batch, any_fit
from tests.studies.coverage_tables import print_tables
from tests.studies.designs import DESIGNS

BOOTSTRAP_REPS = 99
BATCH_CELLS = 60_000


def in_batches(design, samples, method):
    """Find the HC-FGLS intervals with the bootstrap's refitter, which equals literal fits."""
    rng, found = generators(design)[0], defaultdict(list)
    start = any_fit(design, method)
    refitter, least_squares = Refitter(start), np.linalg.pinv(design.x)
    quantile, size = stats.t.isf(0.025, start.df_resid), BATCH_CELLS // len(design.sd)
    for done in range(0, samples, size):
        y = np.array([design.draw(rng) for _ in range(min(size, samples - done))])
        shift, se = refitter.refit(y - start.fitted)
        fitted = ~np.isnan(shift).any(axis=1)
        error, half = start.solution.params + shift[fitted] - 1, quantile * se[fitted]
        found["squared error"].extend(error**2)
        found["squared error of OLS"].extend((y[fitted] @ least_squares.T - 1) ** 2)
        found["coverage"].extend(np.abs(error) < half)
        found["width"].extend(2 * half)
    return found, samples - len(found["width"])


def in_detail(design, samples, method, names):
    """Find the prediction intervals and the note on skew too, under some covariance types."""
    rng, found, start = generators(design)[0], defaultdict(list), any_fit(design, method)
    size = BATCH_CELLS // len(design.sd)
    for done in range(0, samples, size):
        y = np.array([design.draw(rng) for _ in range(min(size, samples - done))])
        with np.errstate(all="ignore"):
            batch = Batch(start, y)
            predictions = {name: batch.prediction(name) for name in names}
            fitted = ~np.isnan(sum(predictions.values())).any(axis=(1, 2))
            found["note"].extend(batch.notes()[fitted])
            for name, limits in predictions.items():
                if not done:
                    batch.check(fitted.argmax(), design.fit(y[fitted.argmax()], method), name)
                lower, upper = batch.conf_int(name)[fitted].swapaxes(0, 1)
                found[f"coverage {name}"].extend((lower < 1) & (upper > 1))
                found[f"prediction {name}"].extend(
                    design.chance_within(own.T) for own in limits[fitted]
                )
    return found, samples - len(found["note"])


def one_by_one(design, samples, method, intervals=(), predictions=()):
    """Fit each sample as a user would, for all that has no batched form."""
    (rng, bootstrap_rng), found, failed = generators(design), defaultdict(list), 0
    for _ in range(samples):
        try:
            res = design.fit(design.draw(rng), method)
            limits = {name: interval(res, name, bootstrap_rng) for name in intervals}
        except smh.HeteroError:  # the fit was refused, or too few of its replicates were fitted
            failed += 1
            continue
        found["note"].append(bool(skew_bias_note(res._solved, res._totals)))
        for name, (lower, upper) in limits.items():
            found[f"coverage {name}"].append((lower < 1) & (upper > 1))
        for name in predictions:
            prediction = res.get_robustcov_results(name, use_t=True).get_prediction()
            found[f"prediction {name}"].append(design.chance_within(prediction.conf_int(obs=True)))
    return found, failed


# How each part is run, and on how many samples. A prediction needs few, since each sample gives
# the exact chance of covering.
PARTS = {
    "ols": (partial(in_batches, method="ols"), 10_000),
    "loo": (partial(in_batches, method="loo"), 10_000),
    "twostep": (partial(in_batches, method="twostep"), 4_000),
    "reml": (partial(in_batches, method="reml"), 2_000),
    "loo_more": (partial(in_detail, method="loo", names=["HC-FGLS"]), 2_000),
    "twostep_more": (partial(in_detail, method="twostep", names=["nonrobust", "HC-FGLS"]), 2_000),
    "ols_each": (partial(one_by_one, method="ols", predictions=["nonrobust"]), 500),
    "bootstrap": (partial(one_by_one, method="twostep", intervals=["bootstrap"]), 300),
    "kenward_roger": (
        partial(
            one_by_one, method="reml", intervals=["kenward-roger"], predictions=["kenward-roger"]
        ),
        300,
    ),
}


def generators(design):
    """Return one for the samples, which every part of a design shares, and one for the rest."""
    return np.random.default_rng(zlib.crc32(design.name.encode())).spawn(2)


def simulate(design, name, share):
    """Return the means, over the samples that could be fitted, of all that the tables need."""
    run, start = PARTS[name][0], time.process_time()
    samples = round(PARTS[name][1] * share)
    found, failed = run(design, samples)
    means = {key: np.mean(values, axis=0).tolist() for key, values in found.items()}
    return means | {"samples": samples, "failed": failed, "seconds": time.process_time() - start}


def interval(res, name, rng):
    if name == "bootstrap":
        return np.asarray(res.bootstrap(BOOTSTRAP_REPS, rng).conf_int()).T
    return np.asarray(res.get_robustcov_results(name, use_t=True).conf_int()).T


def file_of(folder, design, part_name):
    return folder / f"{re.sub(r'[^a-z0-9]+', '_', design.name)}.{part_name}.json"


def main():
    parser = argparse.ArgumentParser(description="The coverage study.")
    parser.add_argument("folder", type=Path, help="where finished parts are kept")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=list(PARTS))
    parser.add_argument("--designs", default="", help="run those whose name has this text")
    parser.add_argument("--share", type=float, default=1, help="of the usual number of samples")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", smh.HeteroWarning)
    for name in options.parts:
        for design in DESIGNS:
            file = file_of(options.folder, design, name)
            if options.designs in design.name and not file.exists():
                file.write_text(json.dumps(simulate(design, name, options.share)))
    files = [{name: file_of(options.folder, design, name) for name in PARTS} for design in DESIGNS]
    if missing := sum(not file.exists() for parts in files for file in parts.values()):
        print(f"{missing} parts are still to be run.")
        return
    print_tables([{name: json.loads(file.read_text()) for name, file in p.items()} for p in files])


if __name__ == "__main__":
    main()
