"""The one table of covariance types. To add a type, add a row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypedDict

import numpy as np

from sm_hetero.errors import HeteroError, check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.inference.correlation import (
    always,
    never,
    on_innovations,
    on_series,
    on_whole_subjects,
    weights_within_clusters,
)
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.cr2 import cr2_covariance
from sm_hetero.inference.dependence import (
    Dependence,
    clustered,
    dependent_covariance,
    driscoll_kraay,
    jackknife_covariance,
    newey_west,
    panel_newey_west,
)
from sm_hetero.inference.kenward_roger import kenward_roger
from sm_hetero.inference.panel_corrected import panel_corrected
from sm_hetero.inference.sandwich import MULTIPLIERS, STATSMODELS_TYPES, sandwich_covariance
from sm_hetero.inference.variance_model import variance_inference


def plain_covariance(fit: Fit, scale: float, name: str = "nonrobust") -> Covariance:
    """Return the weighted least-squares covariance, which takes the weights as right."""
    if fit.correlation:
        description = (
            "Standard errors treat the estimated correlation and variances as known, and can be "
            "too small. After REML, cov_type='kenward-roger' allows for the estimation."
        )
    elif fit.whitener.is_absolute and fit.weights_estimated:
        description = (
            "Standard errors treat the estimated variances as known, and with few rows are too "
            "small. cov_type='knapp-hartung' allows for the estimation."
        )
    elif fit.whitener.is_absolute:
        description = "Standard errors rest on the known variances alone, whatever the residuals."
    elif fit.weights_estimated:
        description = (
            "Standard errors treat the estimated weights as known, and can be too small. "
            "cov_type='HC-FGLS' allows for the estimation."
        )
    elif not fit.whitener.is_identity:
        description = "Standard errors assume that the variance is proportional to 1/weight."
    else:
        description = "Standard errors assume that the variance is constant."
    inner = scale * np.eye(fit.solution.root.shape[1])
    return Covariance(name, fit.solution.root, inner, description, True, fit.scale_df)


def _fixed_scale(fit: Fit, name: str, scale: float = 1.0) -> Covariance:
    if not 0 < scale < np.inf:
        raise HeteroError(f"scale must be a positive number; got {scale!r}.")
    description = f"Standard errors take the scale as fixed at {scale:g}."
    if _has_relative_weights(fit):
        description = f"Standard errors take the variances as known: {scale:g} × the fitted ones."
        scale = scale * fit.scale
    known = plain_covariance(fit.with_stated_scale(scale), scale, name)
    return replace(known, description=description)


def _knapp_hartung(fit: Fit, name: str) -> Covariance:
    if not fit.whitener.is_absolute:
        raise HeteroError(
            f"cov_type={name!r} is for variances that are known, as in fgls(..., variance="
            "KnownVariance('v', excess=True)). This fit estimates its scale already."
        )
    description = (
        f"Standard errors are those of the fitted variances times {np.sqrt(fit.mse):.3g}, the root "
        f"of the weighted MSE, and are read against t on {fit.df_resid} df (Knapp-Hartung)."
    )
    return replace(plain_covariance(fit, fit.mse, name), description=description, df=fit.df_resid)


def _has_relative_weights(fit: Fit) -> bool:
    """Tell whether estimated weights give the variances only up to a factor, as from ln e²."""
    variance = fit.variance
    if variance is None or not variance.count:
        return False
    traits = variance.model.traits
    if variance.factor is not None or not traits.has_scale:
        return True
    return METHODS[variance.settings.method].textbook and traits.usual_mse != 1


@dataclass(frozen=True)
class CovType:
    """How to compute one type, and what the user may pass in ``cov_kwds``."""

    compute: Callable[..., Covariance]  # of the fit, the type's name and the keywords
    use_t: bool = False  # the default: the normal for statsmodels' robust types, as there
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    dependence: Callable[..., Dependence] | None = None  # of the fit and the keywords
    allows_for_weights: bool = False  # whether it counts their estimation as a source of error
    # Refuses a fit with correlated errors, given the type's name and any groups, unless it suits.
    correlated: Callable[..., None] = never

    @classmethod
    def of_dependence(
        cls, dependence: Callable[..., Dependence], needs: tuple[str, ...], takes: tuple[str, ...]
    ) -> CovType:
        """Return the type that is the sandwich under a pattern of dependence."""

        def compute(fit: Fit, name: str, **keywords: Any) -> Covariance:
            return dependent_covariance(fit, name, dependence(fit, **keywords))

        return cls(compute, False, needs, takes, dependence)

    def reads_t(self, covariance: Covariance) -> bool:
        """Tell whether a covariance of this type is read against t, unless the user chooses."""
        return self.use_t and covariance.df < np.inf

    @property
    def independent_rows(self) -> bool:
        """Whether it takes the rows to be independent."""
        return {"groups", "time"}.isdisjoint(self.needs + self.takes)


class KeywordKinds(TypedDict, total=False):
    """The keywords that are flags or numbers, so that they can be checked."""

    use_correction: bool | Literal["hac", "cluster", "clu", "c"] | None
    df_correction: bool | None
    count_nested: bool
    adjust_df: bool | None
    use_t: bool | None
    information: str
    maxlags: int | None
    scale: float


_ENOUGH_SUBJECTS = 20
_CORRECTIONS = ("use_correction", "df_correction")
_PANEL = ("groups", "time", "kernel", *_CORRECTIONS)

COV_TYPES: dict[str, CovType] = {
    "nonrobust": CovType(
        lambda fit, name: plain_covariance(fit, fit.scale), use_t=True, correlated=always
    ),
    **{
        name: CovType(
            sandwich_covariance, use_t=name not in STATSMODELS_TYPES, correlated=on_innovations
        )
        for name in MULTIPLIERS
    },
    "HC-FGLS": CovType(
        sandwich_covariance, use_t=True, allows_for_weights=True, correlated=on_innovations
    ),
    "kenward-roger": CovType(
        kenward_roger, True, takes=("information",), allows_for_weights=True, correlated=always
    ),
    "knapp-hartung": CovType(_knapp_hartung, use_t=True, allows_for_weights=True),
    "fixed scale": CovType(_fixed_scale, takes=("scale",)),
    "cluster": replace(
        CovType.of_dependence(clustered, ("groups",), (*_CORRECTIONS, "count_nested")),
        correlated=on_whole_subjects,
    ),
    "CR2": CovType(cr2_covariance, use_t=True, needs=("groups",), correlated=on_whole_subjects),
    "cluster-crv3": CovType(
        partial(jackknife_covariance, about_mean=False),
        needs=("groups",),
        takes=_CORRECTIONS,
        correlated=on_whole_subjects,
    ),
    "cluster-jk": CovType(
        partial(jackknife_covariance, about_mean=True),
        needs=("groups",),
        takes=_CORRECTIONS,
        correlated=on_whole_subjects,
    ),
    "HAC": CovType.of_dependence(newey_west, ("maxlags",), ("time", "kernel", "use_correction")),
    "hac-panel": CovType.of_dependence(panel_newey_west, ("maxlags",), _PANEL),
    "hac-groupsum": CovType.of_dependence(driscoll_kraay, ("maxlags", "time"), _PANEL),
    "PCSE": CovType(panel_corrected, use_t=True, needs=("groups", "time"), correlated=on_series),
}
_SPELLINGS = {name.lower(): name for name in COV_TYPES} | {
    "fixed_scale": "fixed scale",
    "nw-panel": "hac-panel",
    "nw-groupsum": "hac-groupsum",
}


def standard_name(name: str) -> str:
    """Spell a type as ``COV_TYPES`` does, whatever its case; leave any other name alone."""
    return _SPELLINGS.get(str(name).lower(), name)


def is_robust(name: str) -> bool:
    """Tell whether a type is a sandwich, which does not take the errors' model to be right."""
    return name in MULTIPLIERS or not COV_TYPES[name].independent_rows


def dependence_of(fit: Fit, name: str, keywords: Mapping[str, Any]) -> Dependence | None:
    """Return the dependence that other sandwiches of a fit are to allow for, if there is any."""
    kind, subjects = COV_TYPES[name], fit.whitener.blocks
    if kind.dependence is not None:
        return kind.dependence(fit, **keywords)
    if "groups" in kind.needs:
        return clustered(fit, keywords["groups"])
    # Fewer subjects make poor clusters, so their whitened rows are taken to be independent.
    has_many = subjects is not None and subjects.max() + 1 >= _ENOUGH_SUBJECTS
    return clustered(fit, np.asarray(subjects)) if has_many else None


def covariance_of(fit: Fit, name: str, **keywords: Any) -> Covariance:
    """Return one of ``COV_TYPES``. The keywords ``groups`` and ``time`` hold a code a row."""
    check_option("cov_type", name, COV_TYPES)
    kind = COV_TYPES[name]
    if absent := [keyword for keyword in kind.needs if keyword not in keywords]:
        raise HeteroError(f"cov_type={name!r} needs cov_kwds={{{absent[0]!r}: ...}}.")
    if fit.sample.subjects is not None:
        kind.correlated(fit, name, keywords.get("groups"))
    fit = fit.with_stated_scale(None)
    found = kind.compute(fit, name, **keywords)
    found = replace(found, use_t=kind.reads_t(found))
    if kind.needs == ("groups",) and (warning := weights_within_clusters(fit, keywords["groups"])):
        found = replace(found, warning=f"{found.warning} {warning}".strip())
    if kind.allows_for_weights and fit.variance and (caution := variance_inference(fit).caution()):
        return replace(found, description=f"{found.description} {caution}")
    return found
