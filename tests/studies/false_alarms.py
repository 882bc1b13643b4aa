"""
How often ``diagnose`` says that nothing stands out, when nothing is wrong.

    python -m tests.studies.false_alarms [samples]
"""

import sys

import numpy as np
import pandas as pd

import sm_hetero as smh

# Rows, regressors, groups, and the regressors' distribution. Positive ones can be logged.
DESIGNS = [
    (20, 1, 0, "normal"),
    (30, 2, 3, "normal"),
    (30, 2, 0, "uniform"),
    (50, 3, 4, "normal"),
    (50, 3, 0, "lognormal"),
    (100, 10, 0, "normal"),
    (100, 3, 10, "uniform"),
    (100, 2, 0, "uniform, sorted by y"),
    (300, 5, 0, "normal"),
    (2000, 5, 6, "normal"),
]


def reports(nobs, slopes, groups, regressors, samples):
    rng = np.random.default_rng([nobs, slopes])
    for _ in range(samples):
        x = rng.normal(size=(nobs, slopes))
        if regressors != "normal":
            x = np.exp(x / 2) if regressors == "lognormal" else rng.uniform(1, 5, x.shape)
        data = pd.DataFrame(x).add_prefix("x")
        data["y"] = 10 + data.sum(axis=1) + rng.normal(size=nobs)
        data = data.sort_values("y") if "sorted" in regressors else data
        yield smh.ols("y ~ .", data).fit().diagnose(np.arange(nobs) % groups if groups else None)


def quiet_share(*design, samples):
    return np.mean([not report.findings for report in reports(*design, samples)])


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 500
    print("| rows | regressors | groups | drawn from | no finding |\n|--:|--:|--:|---|--:|")
    for design in DESIGNS:
        share = quiet_share(*design, samples=samples)
        print(f"| {' | '.join(map(str, design))} | {share:.1%} |", flush=True)
