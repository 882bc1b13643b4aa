"""From any result, ours or statsmodels', to its fit and the covariance that it reports."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.diagnostics.view import fit_of
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.contrasts import Estimates
from sm_hetero.inference.cov_types import COV_TYPES, covariance_of, standard_name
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
    return Estimates(fit, replace(covariance, **_blindness(res, fit)))


def warning_of(res: Any, fit: Fit) -> str:
    """Name the coefficients whose error a result's covariance cannot show; empty if none."""
    own = getattr(res, "_covariance", None)
    return own.warning if isinstance(own, Covariance) else _blindness(res, fit).get("warning", "")


def _blindness(res: Any, fit: Fit) -> dict[str, Any]:
    """Tell where a covariance of statsmodels' is blind, from ours of the same type if we can."""
    if (name := standard_name(res.cov_type)) not in COV_TYPES:
        return {}
    try:
        ours = covariance_of(fit, name, **keywords_of(res, name, fit))
    except HeteroError:
        return {}
    return {"spots": ours.spots, "floor": ours.floor, "warning": ours.warning}


def keywords_of(res: Any, cov_type: str, fit: Fit) -> dict[str, Any]:
    """Return a result's covariance keywords, with statsmodels' labels of rows turned into codes."""
    kind, recorded = COV_TYPES[cov_type], dict(getattr(res, "cov_kwds", None) or {})
    recorded.setdefault("kernel", recorded.get("weights_func"))
    keywords = {key: recorded[key] for key in kind.needs if key in recorded}
    keywords |= {key: recorded[key] for key in kind.takes if recorded.get(key) is not None}
    for key in keywords.keys() & {"groups", "time"}:
        labels = pd.DataFrame(fit.sample.table.align(np.asarray(keywords[key]), key))
        codes = [pd.factorize(column, sort=True)[0] for _, column in labels.items()]
        keywords[key] = np.column_stack(codes).squeeze()
    return keywords


def predictor_of(res: Any) -> Predictor:
    """Return what predicts with a result's own covariance and scale, which may be a fixed one."""
    if isinstance(own := getattr(res, "_predictor", None), Predictor):
        return own
    estimates = estimates_of(res)
    fit = estimates.fit
    return Predictor(fit, estimates.covariance, float(fit.known_scale or res.scale), fit.scale_df)
