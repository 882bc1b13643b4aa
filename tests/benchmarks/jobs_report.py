"""The report on a million rows, from the fit to the printed text. No peer has one."""

import numpy as np

import sm_hetero as smh
from tests.benchmarks.jobs import Job, formula, simulate


def report(data):
    found = smh.ols(formula(data), data).fit().diagnose("g")
    return np.array([len(found.findings), len(str(found))])


def with_several_faults():
    data = simulate(10**6, 20, log_linear=True)
    data["y"] += 0.5 * data.x1 * data.x2
    data.loc[17, "y"] += 50
    return data


JOBS = [
    Job(
        "`diagnose`, unequal groups, 1,000,000 x 20", lambda: simulate(10**6, 20), report, seconds=5
    ),
    Job("`diagnose`, three faults, 1,000,000 x 20", with_several_faults, report, seconds=5),
]
