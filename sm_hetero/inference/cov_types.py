"""The covariance types that need nothing but the fit, by name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.kenward_roger import kenward_roger
from sm_hetero.inference.sandwich import MULTIPLIERS, sandwich_covariance

COV_TYPES = ("nonrobust", *MULTIPLIERS, "kenward-roger")
SMALL_GROUP = 9  # in the coverage study, groups of 6 fall short and groups of 9 do not


def standard_name(name: str) -> str:
    """Spell a type as ``COV_TYPES`` does, whatever its case; leave any other name alone."""
    return next((known for known in COV_TYPES if known.lower() == str(name).lower()), name)


def plain_covariance(fit: Fit, scale: float, name: str = "nonrobust") -> Covariance:
    """Return the weighted least-squares covariance, which takes the weights as right."""
    if fit.weights_estimated:
        description = (
            "Standard errors treat the estimated weights as known, and can be too small. "
            "cov_type='HC-FGLS' allows for the estimation."
        )
    elif fit.weights is not None:
        description = "Standard errors assume that the variance is proportional to 1/weight."
    else:
        description = "Standard errors assume that the variance is constant."
    inner = scale * np.eye(fit.solution.rank)
    return Covariance(name, fit.solution.root, inner, description, True, fit.df_resid)


def covariance_of(fit: Fit, name: str) -> Covariance:
    """Return one of ``COV_TYPES``."""
    if name == "nonrobust":
        return plain_covariance(fit, fit.scale)
    found = kenward_roger(fit) if name == "kenward-roger" else sandwich_covariance(fit, name)[0]
    if name in ("HC-FGLS", "kenward-roger") and _iterates_on_small_groups(fit):
        caution = "After iterating on groups this small they can fall short; prefer bootstrap()."
        return replace(found, description=f"{found.description} {caution}")
    return found


def _iterates_on_small_groups(fit: Fit) -> bool:
    variance = fit.variance
    if variance is None or variance.sizes is None or variance.settings.method == "twostep":
        return False
    return bool(variance.sizes.min() < SMALL_GROUP)
