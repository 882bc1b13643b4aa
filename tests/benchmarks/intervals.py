"""
Empirical prediction intervals beside MAPIE's conformal ones, on samples of real populations.

    python -m tests.benchmarks.intervals

Every method gets the same regressors. The score is Gneiting and Raftery's: the width, plus 2/alpha
times any distance by which the observation is missed. Times are CPU time.
"""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
import patsy

import sm_hetero as smh
from tests.support import book

ALPHA, NOBS, JUDGED, SAMPLES = 0.1, 1000, 5000, 30
POPULATIONS = {
    "wages": ("r_cps1988", "wage ~ education + experience + I(experience**2)", smh.LogLinear()),
    "diamonds": ("r_diamonds", "price ~ carat + I(carat**2)", smh.Power("carat")),
}


def ours(formula, variance, data, new):
    res = smh.fgls(formula, data, variance=variance).fit("loo", cov_type="HC-FGLS")
    return res.get_prediction(new, errors="empirical").conf_int(obs=True, alpha=ALPHA).T


def mapie(kind, formula, variance, data, new):
    from mapie import regression
    from sklearn.linear_model import LinearRegression, QuantileRegressor

    y, x = patsy.dmatrices(formula, data)
    at = np.asarray(patsy.build_design_matrices([x.design_info], new)[0])[:, 1:]
    x, y, half, level = np.asarray(x)[:, 1:], np.ravel(y), len(data) // 2, 1 - ALPHA
    if kind == "cross":
        model = regression.CrossConformalRegressor(LinearRegression(), level, random_state=0)
        return model.fit_conformalize(x, y).predict_interval(at)[1][:, :, 0].T
    if kind == "quantile":
        model = regression.ConformalizedQuantileRegressor(QuantileRegressor(alpha=0), level)
    else:
        score = "residual_normalized" if kind == "normalized" else "absolute"
        model = regression.SplitConformalRegressor(LinearRegression(), level, score, prefit=False)
    model.fit(x[:half], y[:half]).conformalize(x[half:], y[half:])
    return model.predict_interval(at)[1][:, :, 0].T


def measure(method, rows, formula, variance):
    rng, found = np.random.default_rng(0), []
    np.random.seed(0)  # noqa: NPY002  MAPIE's normalized score splits its rows by this generator
    for _ in range(SAMPLES):
        drawn = rows.sample(NOBS + JUDGED, random_state=rng)
        start = time.process_time()
        lower, upper = method(formula, variance, drawn[:NOBS], drawn[NOBS:])
        seconds, y = time.process_time() - start, drawn[formula.split()[0]].to_numpy()[NOBS:]
        missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        score = upper - lower + 2 / ALPHA * missed
        found.append([(y < lower).mean(), (y > upper).mean(), score.mean(), seconds])
    below, above, score, _ = np.mean(found, axis=0)
    seconds = np.median(found, axis=0)[-1]
    return f"{100 * below:.1f} | {100 * above:.1f} | {score:,.0f} | {1000 * seconds:.0f} ms"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    methods = {'`errors="empirical"`': ours}
    if importlib.util.find_spec("mapie"):
        kinds = ("split", "cross", "normalized", "quantile")
        methods |= {f"MAPIE, {kind}": partial(mapie, kind) for kind in kinds}
    else:
        print("MAPIE is skipped: it is not installed.\n")
    print("| population | method | below | above | score | time |\n|---|---|--:|--:|--:|--:|")
    for population, (name, *model) in POPULATIONS.items():
        for label, method in methods.items():
            print(f"| {population} | {label} | {measure(method, book(name), *model)} |", flush=True)
