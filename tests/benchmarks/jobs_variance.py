"""Likelihood fits of a two-component variance, and the bootstrap of a variance in the mean."""

import numpy as np

import sm_hetero as smh
from sm_hetero.inference.bootstrap import draw_multipliers
from tests.benchmarks.jobs import Job, Peer, estimates, formula, simulate


def growing_with_the_mean():
    data = simulate(1000, 10, groups=1)
    mean = 6 + 0.3 * data.filter(like="x").sum(axis=1)
    return data.assign(y=mean * (1 + 0.2 * np.random.default_rng(1).standard_normal(len(data))))


def power_of_the_mean(data, cov_type="nonrobust"):
    return smh.fgls(formula(data), data, variance=smh.Power("_fitted")).fit("reml", cov_type)


def one_by_one(data):
    """The same bootstrap-t refits, each as a fit of its own."""
    res = power_of_the_mean(data)
    first = res.ols_results
    errors = first.resid / (1 - first.get_influence().hat_matrix_diag)
    draws = draw_multipliers(np.random.default_rng(0), 999, len(data))
    responses = (res.fittedvalues + errors * draw for draw in draws)
    refits = [power_of_the_mean(data.assign(y=y), "HC-FGLS").params for y in responses]
    return np.std(refits, axis=0, ddof=1)


def two_components():
    data, rng = simulate(10**5, 20, groups=1), np.random.default_rng(1)
    size = np.exp(data.x0)
    return data.assign(size=size, y=data.y + size * rng.standard_normal(len(data)))


def constant_power(data):
    return estimates(smh.fgls(formula(data), data, variance=smh.ConstantPower("size")).fit("reml"))


JOBS = [
    Job(
        "999 bootstrap refits of a power of the mean by REML, 1,000 x 10",
        growing_with_the_mean,
        lambda d: power_of_the_mean(d).bootstrap(999, rng=0).bse,
        [Peer("a loop over our own fits", one_by_one, 4, rtol=1e-6)],
    ),
    Job("REML, constant plus power, 100,000 x 20", two_components, constant_power, seconds=1),
]
