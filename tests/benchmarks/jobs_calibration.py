"""Reading a calibration backwards, from the standards' frame to the table of intervals."""

import numpy as np
import pandas as pd

import sm_hetero as smh
from tests.benchmarks.jobs import Job


def standards_and_readings(count=10_000):
    """Return 24 standards, followed by readings whose x is missing."""
    rng = np.random.default_rng(0)
    x = np.concatenate([np.repeat(np.geomspace(1, 10**4, 6), 4), np.geomspace(30, 5000, count)])
    y = 10 + 1.5 * x + np.hypot(2, 0.05 * x) * rng.standard_normal(len(x))
    return pd.DataFrame({"x": np.where(np.arange(len(x)) < 24, x, np.nan), "y": y})


def read_backwards(data):
    model = smh.fgls("y ~ x", data.dropna(), variance=smh.LinearVariance("I(x**2)"))
    res = model.fit("reml", cov_type="kenward-roger")
    return res.inverse_prediction(data.y[data.x.isna()])[["lower", "upper"]].to_numpy().ravel()


JOBS = [
    Job(
        "inverse prediction of 10,000 readings, REML with Kenward-Roger",
        standards_and_readings,
        read_backwards,
        seconds=1,
    )
]
