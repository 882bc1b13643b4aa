"""From any result, ours or statsmodels', to its fit and the covariance that it reports."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sm_hetero.diagnostics.view import fit_of
from sm_hetero.errors import EstimationError
from sm_hetero.inference.contrasts import Estimates
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.prediction import Predictor


def estimates_of(res: Any) -> Estimates:
    """
    Return a result's fit and covariance, with the result's own choice of t or the normal.

    After ``remove_data()`` the fit of one of our results has no rows: ``len(fit.sample)`` is 0.
    """
    if isinstance(getattr(res, "_covariance", None), Covariance):
        return Estimates(res._solved, replace(res._covariance, use_t=bool(res.use_t)))
    fit = fit_of(res)
    matrix, root = np.asarray(res.cov_params(), dtype=float), fit.solution.root
    if not np.isfinite(matrix).all():
        raise EstimationError(
            f"The {res.cov_type} covariance of these results is not finite, as happens when a row "
            "has leverage 1. Fit with sm_hetero's ols() or wls(), which name such rows."
        )
    r = fit.solution.r[:, :-1]
    to_basis = (r @ root).T @ r
    covariance = Covariance(
        name=res.cov_type,
        root=root,
        inner=to_basis @ matrix @ to_basis.T,
        description="",
        use_t=bool(res.use_t),
        df=np.inf if fit.known_scale else float(getattr(res, "df_resid_inference", res.df_resid)),
    )
    return Estimates(fit, covariance)


def predictor_of(res: Any) -> Predictor:
    """Return what predicts with a result's own covariance and scale, which may be a fixed one."""
    if isinstance(own := getattr(res, "_predictor", None), Predictor):
        return own
    estimates = estimates_of(res)
    fit = estimates.fit
    return Predictor(fit, estimates.covariance, float(fit.known_scale or res.scale), fit.scale_df)
