"""
How often ``diagnose`` says that nothing stands out, when nothing is wrong.

    python -m tests.studies.false_alarms
"""

import numpy as np
import pandas as pd

import sm_hetero as smh

SIZES = [(20, 1, 0), (30, 2, 3), (50, 3, 4), (100, 10, 0), (300, 5, 0), (2000, 5, 6)]


def quiet_share(nobs, slopes, groups, samples):
    rng, quiet = np.random.default_rng([nobs, slopes]), 0
    for _ in range(samples):
        data = pd.DataFrame(rng.normal(size=(nobs, slopes))).add_prefix("x")
        data["y"] = 10 + data.sum(axis=1) + rng.normal(size=nobs)
        labels = np.arange(nobs) % groups if groups else None
        quiet += not smh.ols("y ~ .", data).fit().diagnose(labels).findings
    return quiet / samples


if __name__ == "__main__":
    print("| rows | regressors | groups | no finding |\n|--:|--:|--:|--:|")
    for size in SIZES:
        print(f"| {' | '.join(map(str, size))} | {quiet_share(*size, samples=2000):.1%} |")
