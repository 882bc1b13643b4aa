"""
Coefficients and variance tests on samples from real populations, for docs/coverage.md.

Run ``python -m tests.studies.real_coefficients [coefficients] [variance_tests] [dependent_rows]
[few_rows]``.
"""

import sys
import warnings

import numpy as np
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


def coefficients(rng, samples=300):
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


def wage_residuals():
    wages = book("r_cps1988")
    return [smh.ols(f"{y} ~ {WAGE}", wages).fit().resid.values for y in ("wage", "np.log(wage)")]


def errors_of(res, variance):
    """Tell whether the test rejects, whether each slope does, and whether the level is missed."""
    rejects, table = res.variance_test().pvalue < 0.05, res.variance_table()
    if "pvalue" in table:
        return [rejects, np.nan, np.nan, *(table.pvalue[1:] < 0.05)]
    limits = res.variance_conf_int()
    largest = limits.iloc[table.nobs.argmax()]
    is_missed = not largest.lower <= variance <= largest.upper
    return [rejects, is_missed, is_missed and not limits.attrs["notes"], np.nan]


def rates_of(found):
    """Return the rates of the test, of the worst slope, of misses, and of misses with no note."""
    test, missed, untold, *slopes = np.mean(found, axis=0)
    return test, max(slopes), missed, untold


def variance_tests(rng, samples=500):
    terms, wages = "education + parttime", book("r_cps1988")
    wages = wages.assign(
        parttime=1.0 * (wages.parttime == "yes"),
        degree=np.digitize(wages.education, [10, 13, 17]),
        years=wages.education.clip(10, 18),
        seniority=(wages.experience + 5) / 20,
    )
    fits = [
        ("2 groups", smh.Groups("parttime"), ["reml"]),
        ("4 groups", smh.Groups("degree"), ["twostep"]),
        ("9 groups", smh.Groups("years"), ["loo"]),
        ("`LogLinear`", smh.LogLinear(terms), ["twostep", "reml", "loo"]),
        ("`Power`", smh.Power("seniority"), ["ml"]),
        ("`LinearVariance`", smh.LinearVariance(terms), ["twostep", "reml"]),
        ("`LinearSD`", smh.LinearSD(terms), ["iterate", "loo"]),
        ("`ConstantPower`", smh.ConstantPower("seniority"), ["reml"]),
    ]
    pools = wage_residuals()
    for name, variance, methods in fits:
        for method in methods:
            rates = []
            for errors in pools:
                plain, robust = [], []
                for _ in range(samples):
                    rows = draw(wages, 600, rng).assign(wage=rng.choice(errors, 600))
                    try:
                        res = smh.fgls(f"wage ~ {WAGE}", rows, variance=variance).fit(method)
                    except smh.EstimationError:  # as when a line falls below zero
                        continue
                    plain.append(res.variance_test().pvalue < 0.05)
                    robust.append(errors_of(res.get_robustcov_results("HC-FGLS"), errors.var()))
                rates += [np.mean(plain), *rates_of(robust)]
            yield f"{name}, {method}", *rates[:-1]


def dependent_rows(rng, samples=500):
    """Half of each error is its subject's, and both halves are raw wage residuals."""
    errors, groups = wage_residuals()[0], smh.Groups("first")
    fits = [
        (10, "2 groups", groups, None),
        (40, "2 groups", groups, None),
        (10, "`LogLinear`", "x + size", None),
        (40, "`LogLinear`", "x + size", None),
        (10, "2 groups, `Exchangeable`", groups, smh.Exchangeable("subject")),
        (15, "`LogLinear`, `Exchangeable`", "x + size", smh.Exchangeable("subject")),
    ]
    for count, name, variance, correlation in fits:
        subject, found = np.arange(600) // (600 // count), []
        for _ in range(samples):
            y = (rng.choice(errors, count)[subject] + rng.choice(errors, 600)) / np.sqrt(2)
            rows = {"y": y, "subject": subject, "first": subject < 0.3 * count}
            rows |= {"x": rng.uniform(size=600), "size": rng.uniform(size=count)[subject]}
            model = smh.fgls("y ~ x + size", rows, variance=variance, correlation=correlation)
            res = model.fit("reml", "cluster", {"groups": "subject"})
            found.append(errors_of(res, errors.var()))
        yield f"{count} subjects, {name}", *rates_of(found)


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
    for study in (coefficients, variance_tests, dependent_rows, few_rows):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            for name, *rates in study(np.random.default_rng(0)):
                print(
                    f"| {name} |",
                    *(f"{100 * rate:.1f} |".replace("nan", "") for rate in rates),
                    flush=True,
                )
