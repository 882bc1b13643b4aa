"""Fits with correlated errors on an awkward panel, and their twins with dense matrices."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import patsy
import statsmodels.api as sm
from scipy import linalg

import sm_hetero as smh
from tests.panel import panel

MEAN = "y ~ arm + x1 + x2"


def _data():
    data, rng = panel(firms=30, years=6).dropna(), np.random.default_rng(5)
    shocks = rng.standard_normal((30, 6)) @ linalg.cholesky(linalg.toeplitz(0.6 ** np.arange(6)))
    errors = shocks[data.firm.factorize()[0], data.year] * (1 + data.sector / 2) / data.w**0.5
    return data.assign(
        y=12 + data.x1 + data.x2 / 2 + data.year % 2 + errors,
        arm=np.array(["a", "b", "c"])[data["shift"] % 3],
        x3=rng.standard_normal(len(data)),
    )


DATA = _data()
AR1, SHARED = smh.AR1("firm", "year"), smh.Exchangeable("firm")
MODELS = {
    "AR1, weighted": {"correlation": AR1, "groups": "sector", "weights": "w"},
    "AR1, both absorbed": {"correlation": AR1, "weights": "w", "absorb": ["firm", "year"]},
    "exchangeable": {"correlation": SHARED, "groups": "sector"},
    "exchangeable, years absorbed": {"correlation": SHARED, "absorb": ["year"]},
    "unstructured": {"correlation": smh.Unstructured("firm", "year"), "groups": "year"},
}


def _correlation(res, structure, years):
    rho = res.correlation_params
    if isinstance(structure, smh.Unstructured):
        return np.array(
            [[rho.get(f"rho({min(s, t)}, {max(s, t)})", 1) for s in years] for t in years]
        )
    lags = np.abs(years[:, None] - years)
    return rho["rho"] ** (lags if isinstance(structure, smh.AR1) else np.sign(lags))


@cache
def twins(name):
    """
    Return our fit, ``gls`` (statsmodels' at its covariance) and ``white`` (OLS, once whitened).

    Their designs ``x`` have any absorbed dummies first; ``own`` picks our coefficients from theirs.
    """
    options = MODELS[name]
    res, structure = smh.fgls(MEAN, DATA, **options).fit(), options["correlation"]
    variances = 1 / DATA.w if "weights" in options else np.ones(len(DATA))
    if "groups" in options:
        variances = variances * DATA[options["groups"]].map(res.variance_params)
    sd, (v, w) = np.sqrt(np.asarray(variances)), np.zeros((2, len(DATA), len(DATA)))
    for rows in DATA.groupby("firm").indices.values():
        rows = rows[np.argsort(DATA.year.to_numpy()[rows])]
        r, block = _correlation(res, structure, DATA.year.to_numpy()[rows]), np.ix_(rows, rows)
        root = linalg.sqrtm(r).real if structure is SHARED else np.linalg.cholesky(r)
        v[block], w[block] = r * np.outer(sd[rows], sd[rows]), np.linalg.inv(root) / sd[rows]
    dummies = "".join(f"C({factor}) + " for factor in options.get("absorb", ()))
    x = patsy.dmatrix(f"{dummies}arm + x1 + x2", DATA, return_type="dataframe")
    return SimpleNamespace(
        res=res,
        gls=sm.GLS(DATA.y, x, v).fit(use_t=True),
        white=sm.OLS(w @ DATA.y, (w @ x).set_axis(x.columns, axis=1)).fit(),
        x=x,
        v=v,
        w=w,
        own=list(res.params.index),
        absorbed=bool(dummies),
        innovations=structure is AR1,
    )
