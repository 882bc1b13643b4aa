"""
Coefficients and variance tests on samples from real populations, for docs/coverage.md.

Run ``python -m tests.studies.real_coefficients [coefficients] [variance_tests] [few_rows]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import sm_hetero as smh
from tests.support import book

WAGE = "education + experience + I(experience**2)"


def populations():
    """Yield each one's name, its rows with the response as y, and its regressors."""
    wages, diamonds = book("r_cps1988"), book("r_diamonds")
    visits = sm.datasets.randhie.load_pandas().data
    yield "wage", wages.assign(y=wages.wage), WAGE
    yield "log wage", wages.assign(y=np.log(wages.wage)), WAGE
    yield "price on carat", diamonds.assign(y=diamonds.price), "carat"
    yield "log price on log carat", diamonds.assign(y=np.log(diamonds.price)), "np.log(carat)"
    yield "doctor's visits", visits.assign(y=visits.mdvis), "lncoins + disea + physlm"


def draw(data, count, rng):
    return data.sample(count, replace=True, random_state=rng).reset_index(drop=True)


def covers(res, truth):
    limits = res.conf_int()
    return (limits[0] <= truth) & (truth <= limits[1])


def coefficients(rng, samples=100):
    for name, data, terms in populations():
        formula, found, notes = f"y ~ {terms}", [], []
        ols, whole = smh.ols(formula, data).fit(), smh.fgls(formula, data).fit("loo")
        sd = np.sqrt(whole.fitted_variance)
        errors, data = (whole.resid / sd).to_numpy(), data.assign(sd=sd)
        for _ in range(samples):
            rows = draw(data, 2000, rng)
            plain = smh.ols(formula, rows).fit(cov_type="HC3")
            loo = smh.fgls(formula, rows).fit("loo", cov_type="HC-FGLS")
            found.append(
                [covers(plain, ols.params), *(covers(loo, r.params) for r in (ols, whole))]
            )
            right = smh.fgls(
                formula, rows.assign(y=rows.sd * rng.choice(errors - errors.mean(), 2000))
            )
            notes.append([bool(res._moved_note) for res in (loo, right.fit("loo"), right.fit())])
        yield name, *np.mean(found, axis=0).min(axis=1), *np.mean(notes, axis=0)


def variance_tests(rng, samples=200):
    terms = "education + experience + parttime"
    fits = [(terms, "twostep"), (terms, "reml"), (terms, "loo"), (smh.Groups("parttime"), "reml")]
    wages = book("r_cps1988")
    pools = [smh.ols(f"{y} ~ {WAGE}", wages).fit().resid for y in ("wage", "np.log(wage)")]
    for variance, method in fits:
        rates = []
        for errors in pools:
            found = []
            for _ in range(samples):
                rows = draw(wages, 600, rng).assign(wage=rng.choice(errors, 600))
                try:
                    plain = smh.fgls(f"wage ~ {WAGE}", rows, variance=variance).fit(method)
                except smh.EstimationError:
                    continue
                robust = plain.get_robustcov_results("HC-FGLS")
                slopes = robust.variance_table().get("pvalue", pd.Series([1.0, 1.0]))[1:]
                found.append([plain.variance_test().pvalue, robust.variance_test().pvalue, *slopes])
            rate = np.mean(np.array(found) < 0.05, axis=0)
            rates += [*rate[:2], rate[2:].max()]
        yield f"{variance!r}, {method}", *rates


def few_rows(rng, samples=100):
    wins = []
    for _ in range(samples):
        x = rng.uniform(1, 10, 8)
        data = {"x": x, "y": 1 + 2 * x + rng.normal(size=8)}
        found = (smh.select_variance("y ~ x", data, method=m) for m in ("ml", "reml"))
        wins.append([choice.variance is not None for choice in found])
    yield "8 rows", *np.mean(wins, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", smh.HeteroWarning)
    for study in (coefficients, variance_tests, few_rows):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            for name, *rates in study(np.random.default_rng(0)):
                print(f"| {name} |", *(f"{100 * rate:.1f} |" for rate in rates), flush=True)
