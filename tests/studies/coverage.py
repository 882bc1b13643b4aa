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
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sm_hetero as smh
from sm_hetero.inference.skew_bias import skew_bias_note
from tests.studies.coverage_tables import print_tables
from tests.studies.designs import DESIGNS

BOOTSTRAP_REPS = 99
PREDICTION_SAMPLES = 500  # few are needed, as each gives the exact chance of covering


@dataclass(frozen=True)
class Part:
    method: str
    samples: int
    intervals: tuple  # for the coefficients
    predictions: tuple = ()


PARTS = {
    "ols": Part("ols", 2000, ("HC3",), ("nonrobust",)),
    "twostep": Part("twostep", 2000, ("nonrobust", "HC3", "HC-FGLS"), ("nonrobust", "HC-FGLS")),
    "loo": Part("loo", 2000, ("HC-FGLS",), ("HC-FGLS",)),
    "reml": Part("reml", 500, ("HC-FGLS", "kenward-roger"), ("kenward-roger",)),
    "bootstrap": Part("twostep", 500, ("bootstrap",)),
}


def simulate(design, part, samples):
    """Return the means, over the samples that could be fitted, of all that the tables need."""
    # Every part of a design sees the same samples.
    rng, bootstrap_rng = np.random.default_rng(zlib.crc32(design.name.encode())).spawn(2)
    least_squares, found, failed = np.linalg.pinv(design.x), defaultdict(list), 0
    for sample in range(samples):
        y = design.draw(rng)
        try:
            res = design.fit(y, part.method)
            limits = {name: interval(res, name, bootstrap_rng) for name in part.intervals}
        except smh.EstimationError:
            failed += 1
            continue
        failed += not getattr(res, "converged", True)
        found["squared error"].append((res.params - 1) ** 2)
        found["squared error of OLS"].append((least_squares @ y - 1) ** 2)
        found["note"].append(bool(skew_bias_note(res._solved, res._totals)))
        for name, (lower, upper) in limits.items():
            found[f"coverage {name}"].append((lower < 1) & (upper > 1))
            found[f"width {name}"].append(upper - lower)
        for name in part.predictions if sample < PREDICTION_SAMPLES else ():
            prediction = res.get_robustcov_results(name, use_t=True).get_prediction()
            found[f"prediction {name}"].append(design.chance_within(prediction.conf_int(obs=True)))
    means = {key: np.mean(values, axis=0).tolist() for key, values in found.items()}
    return means | {"samples": samples, "failed": failed}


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
            file, part = file_of(options.folder, design, name), PARTS[name]
            if options.designs in design.name and not file.exists():
                start = time.process_time()
                outcome = simulate(design, part, round(part.samples * options.share))
                file.write_text(json.dumps(outcome | {"seconds": time.process_time() - start}))
    files = [{name: file_of(options.folder, design, name) for name in PARTS} for design in DESIGNS]
    if missing := sum(not file.exists() for parts in files for file in parts.values()):
        print(f"{missing} parts are still to be run.")
        return
    print_tables([{name: json.loads(file.read_text()) for name, file in p.items()} for p in files])


if __name__ == "__main__":
    main()
