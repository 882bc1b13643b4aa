"""Fits with absorbed effects, and the small-sample cluster covariance."""

import numpy as np

import sm_hetero as smh
from tests.benchmarks.jobs import Job, Peer, estimates, formula, group_weights, simulate


def firms():
    data = simulate(10**6, 10, groups=5000)
    return data.assign(y=data.y + np.sin(data.g), x0=data.x0 + np.cos(data.g))


def states_and_years():
    data = simulate(10**6, 10, groups=50)
    year = np.random.default_rng(1).integers(1990, 2020, len(data))
    return data.assign(year=year, y=data.y + np.sin(data.g) + np.sin(year), x0=data.x0 + year / 30)


def by_firm(data, method="twostep"):
    return estimates(smh.fgls(formula(data), data, groups="g", absorb="g").fit(method))


def feols(data, effects, vcov="iid", **options):
    import pyfixest

    return pyfixest.feols(f"{formula(data)} | {effects}", data, vcov=vcov, **options)


def pyfixest_by_firm(data):
    weights = group_weights(feols(data, "g").resid(), data.g.to_numpy())
    fit = feols(data.assign(w=weights), "g", weights="w")
    return np.concatenate([fit.coef(), fit.se()])


def pyfixest_two_ways(data):
    fit = feols(data, "g + year")
    return np.concatenate([fit.coef(), fit.se()])


def cr2_by_firm(data):
    model = smh.ols(formula(data), data, absorb="g")
    return model.fit(cov_type="CR2", cov_kwds={"groups": "g"}).pvalues


JOBS = [
    Job(
        "two-step FGLS by firm, 5,000 firms absorbed, 1,000,000 x 10",
        firms,
        by_firm,
        [Peer("pyfixest twice", pyfixest_by_firm, 10, "pyfixest")],
    ),
    Job(
        "grouped FGLS by REML, 5,000 firms absorbed, 1,000,000 x 10",
        firms,
        lambda data: by_firm(data, "reml"),
    ),
    Job("OLS with CR2 and its df, the same firms absorbed", firms, cr2_by_firm),
    Job(
        "OLS, 50 states and 30 years absorbed, 1,000,000 x 10",
        states_and_years,
        lambda d: estimates(smh.ols(formula(d), d, absorb=["g", "year"]).fit()),
        [Peer("pyfixest", pyfixest_two_ways, 1, "pyfixest", 1e-7)],
    ),
]
