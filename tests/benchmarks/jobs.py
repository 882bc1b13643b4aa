"""Each job: its data, our way and each peer's, from formula and frame to what a user reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.inference.bootstrap import draw_multipliers


def simulate(nobs, width, groups=10, log_linear=False, correlation=0.0, slopes=None):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((width, nobs))
    for j in range(1, width if correlation else 0):
        x[j] = correlation * x[j - 1] + np.sqrt(1 - correlation**2) * x[j]
    g = rng.integers(groups, size=nobs)
    sd = np.exp(x[0] / 2) if log_linear else np.linspace(1, 3, groups)[g]
    true = np.zeros(width)
    true[np.linspace(0, width - 1, slopes or width).astype(int)] = 0.3
    data = pd.DataFrame(x.T, copy=False).add_prefix("x")
    return data.assign(g=g, y=1 + true @ x + sd * rng.standard_normal(nobs))


def education():
    edu = smh.datasets.education().query("State != 'AK'").drop(columns="State")
    return edu.set_axis(["y", "x1", "x2", "x3", "g"], axis=1).assign(g=lambda d: d.g - 1)


def formula(data):
    return "y ~ " + " + ".join(name for name in data if name.startswith("x"))


def estimates(res):
    return np.concatenate([res.params, res.bse])


def group_weights(resid, g):
    return ((np.bincount(g) - 1) / np.bincount(g, np.square(resid)))[g]


def two_step(data, method="twostep"):
    return estimates(smh.fgls(formula(data), data, groups="g").fit(method))


def statsmodels_two_step(data):
    weights = group_weights(smf.ols(formula(data), data).fit().resid, data.g.to_numpy())
    return estimates(smf.wls(formula(data), data, weights=weights).fit())


def pyfixest_fit(data, **options):
    import pyfixest

    return pyfixest.feols(formula(data), data, **options)


def pyfixest_two_step(data):
    weights = group_weights(pyfixest_fit(data, vcov="iid").resid(), data.g.to_numpy())
    fit = pyfixest_fit(data.assign(w=weights), weights="w", vcov="iid")
    return np.concatenate([fit.coef(), fit.se()])


def pyfixest_hc3(data):
    fit = pyfixest_fit(data, vcov="HC3")
    return np.concatenate([fit.coef(), fit.se()])


def influence(data):
    return smh.ols(formula(data), data).fit().influence_table().cooks_d[:20]


def statsmodels_influence(data):
    return smf.ols(formula(data), data).fit().get_influence().summary_frame().cooks_d[:20]


def bootstrap(data):
    return smh.fgls(formula(data), data, groups="g").fit().bootstrap(999, rng=0).bse


def statsmodels_bootstrap(data, use_formula=False):
    """The same bootstrap-t refits, with HC3 for their errors; on arrays, unless asked."""
    x, g = smf.ols(formula(data), data).exog, data.g.to_numpy()

    def refit(y):
        if use_formula:
            frame = data.assign(y=y)
            weights = group_weights(smf.ols(formula(data), frame).fit().resid, g)
            return smf.wls(formula(data), frame, weights=weights).fit(cov_type="HC3")
        return sm.WLS(y, x, group_weights(sm.OLS(y, x).fit().resid, g)).fit(cov_type="HC3")

    res = refit(data.y.to_numpy())
    first = sm.OLS(data.y.to_numpy(), x).fit()
    errors = first.resid / (1 - first.get_influence().hat_matrix_diag)
    draws = draw_multipliers(np.random.default_rng(0), 999, len(data))
    refits = [estimates(refit(np.asarray(res.fittedvalues) + errors * draw)) for draw in draws]
    return np.std(refits, axis=0, ddof=1)[: x.shape[1]]


@dataclass
class Peer:
    name: str
    run: Callable | str  # a function, or the name of a job in peers.R
    target: float | None = None  # the least that its time over ours should be
    needs: str = ""  # a Python module, or an R package
    rtol: float | None = 1e-8


@dataclass
class Yardstick(Peer):
    """Another job of our own, to measure by. Its answer is another, and is not compared."""

    rtol: None = None


@dataclass
class Job:
    name: str
    data: Callable
    ours: Callable
    peers: Sequence[Peer] = ()
    seconds: float | None = None  # the most that ours should take


JOBS = [
    Job(
        "two-step FGLS, 10 groups, 1,000,000 x 20",
        lambda: simulate(10**6, 20),
        two_step,
        [
            Peer("statsmodels `ols` + `wls`", statsmodels_two_step, 12),
            Peer("pyfixest twice", pyfixest_two_step, needs="pyfixest"),
            Peer("R `lm` twice", "two_step", 6, "stats"),
        ],
    ),
    Job(
        "OLS with HC3, 1,000,000 x 20",
        lambda: simulate(10**6, 20),
        lambda d: estimates(smh.ols(formula(d), d).fit(cov_type="HC3")),
        [
            Peer("statsmodels", lambda d: estimates(smf.ols(formula(d), d).fit(cov_type="HC3")), 6),
            Peer("pyfixest", pyfixest_hc3, needs="pyfixest", rtol=1e-4),  # it adds n / (n - p)
        ],
    ),
    Job(
        "REML, 10 groups, 100,000 x 20",
        lambda: simulate(10**5, 20),
        lambda d: two_step(d, "reml"),
        [Peer("`nlme::gls`", "reml_groups", 200, "nlme", 1e-4)],
    ),
    Job(
        "REML, log-linear, 100,000 x 20",
        lambda: simulate(10**5, 20, log_linear=True),
        lambda d: estimates(smh.fgls(formula(d), d, variance="x0").fit("reml")),
        [Peer("`nlme::gls`", "reml_log_linear", 20, "nlme", 1e-4)],
    ),
    Job(
        "influence table, 5,000 x 20",
        lambda: simulate(5000, 20),
        influence,
        [Peer("statsmodels `summary_frame`", statsmodels_influence, 1000)],
    ),
    Job(
        "influence table, 1,000,000 x 20",
        lambda: simulate(10**6, 20),
        influence,
        [Peer("R `influence.measures`", "influence", 5, "stats")],
    ),
    Job(
        "stepwise by AIC, 10,000 x 100",
        lambda: simulate(10**4, 100, slopes=10),
        lambda d: [smh.stepwise(formula(d), d, criterion="aic").results.ssr],
        [Peer("R `step`", "stepwise", 40, "stats")],
    ),
    Job(
        "best subsets, every size, 1,000 x 40",
        lambda: simulate(1000, 40, groups=1, correlation=0.5, slopes=8),
        lambda d: smh.best_subsets(formula(d), d).table.ssr[1:],
        [Peer("R `leaps`", "subsets", 40, "leaps")],
    ),
    Job(
        "the education FGLS, 49 rows",
        education,
        two_step,
        [Peer("statsmodels `ols` + `wls`", statsmodels_two_step, 1)],
    ),
    Job(
        "999 bootstrap refits, 49 rows",
        education,
        bootstrap,
        [
            Peer("a loop over statsmodels, on arrays", statsmodels_bootstrap, 50),
            Peer("a loop over statsmodels, by formula", lambda d: statsmodels_bootstrap(d, True)),
        ],
    ),
]
