"""The one way to read a result, ours or statsmodels'. Every function that takes one starts here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS, RegressionResults

from sm_hetero.design.coding import Coding, coding_of
from sm_hetero.design.from_statsmodels import sample_of, with_readable_formula
from sm_hetero.design.sample import Sample
from sm_hetero.diagnostics.view import View, diagnosable
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.cov_types import COV_TYPES, covariance_of, standard_name
from sm_hetero.inference.covariance import Covariance
from sm_hetero.inference.prediction import Predictor


class Adapter:
    """
    A result in our own terms, worked out from what statsmodels makes public.

    Our results hold most of this already, so ``models`` registers a subclass that hands it over.
    """

    def __init__(self, results: RegressionResults) -> None:
        self.results, self.cov_type = results, standard_name(results.cov_type)

    @cached_property
    def estimated(self) -> Fit:
        """The fit, wherever its rows are."""
        scale = self.results.cov_kwds["scale"] if self.cov_type == "fixed scale" else None
        return fit_sample(sample_of(self.results.model)).with_stated_scale(scale)

    @property
    def fit(self) -> Fit:
        """The fit, with its rows. A result that does not hold them is refused."""
        self.estimated.rows.require()
        return self.estimated

    @cached_property
    def estimates(self) -> FitWithCovariance:
        """The fit and the covariance that the result reports. Ours need no rows for this."""
        res, fit = self.results, self.fit
        matrix, root = np.asarray(res.cov_params(), dtype=float), fit.solution.root
        if not np.isfinite(matrix).all():
            raise EstimationError(
                f"The {res.cov_type} covariance of these results is not finite, as happens when a "
                "row has leverage 1. Fit with sm_hetero's ols() or wls(), which name such rows."
            )
        r = fit.solution.r[:, :-1]
        to_basis = (r @ root).T @ r
        df = np.inf if fit.known_scale else float(getattr(res, "df_resid_inference", res.df_resid))
        inner = to_basis @ matrix @ to_basis.T
        covariance = Covariance(res.cov_type, root, inner, "", use_t=bool(res.use_t), df=df)
        if ours := self._our_covariance():
            covariance = replace(
                covariance, spots=ours.spots, floor=ours.floor, warning=ours.warning
            )
        return FitWithCovariance(fit, covariance)

    def _our_covariance(self) -> Covariance | None:
        """Return ours of the same type, if there is one, which knows where that type is blind."""
        if self.cov_type not in COV_TYPES:
            return None
        try:
            return covariance_of(self.fit, self.cov_type, **self.keywords)
        except HeteroError:
            return None

    @property
    def warning(self) -> str:
        """Names the coefficients whose error the covariance cannot show; empty if none."""
        return ours.warning if (ours := self._our_covariance()) else ""

    @property
    def keywords(self) -> dict[str, Any]:
        """The covariance's keywords, with statsmodels' labels of rows turned into codes."""
        kind, recorded = COV_TYPES[self.cov_type], dict(self.results.cov_kwds)
        recorded.setdefault("kernel", recorded.get("weights_func"))
        keywords = {key: recorded[key] for key in kind.needs if key in recorded}
        keywords |= {key: recorded[key] for key in kind.takes if recorded.get(key) is not None}
        for key in keywords.keys() & {"groups", "time"}:
            labels = pd.DataFrame(self.fit.sample.table.align(np.asarray(keywords[key]), key))
            codes = [pd.factorize(column, sort=True)[0] for _, column in labels.items()]
            keywords[key] = np.column_stack(codes).squeeze()
        return keywords

    @property
    def predictor(self) -> Predictor:
        """What predicts with the result's own covariance and scale."""
        scale = float(self.fit.known_scale or self.results.scale)
        return Predictor(self.fit, self.estimates.covariance, scale)

    @property
    def coding(self) -> Coding:
        """How the model's columns are made from its inputs."""
        return coding_of(self.estimates.fit.sample, self.results.model)

    @property
    def view(self) -> View:
        """The residuals to diagnose."""
        return diagnosable(View(self.fit, self.results.model))

    @property
    def sample_to_refit(self) -> Sample:
        """The sample, with a formula only if we can read it again."""
        return with_readable_formula(self.fit.sample)

    @property
    def arguments(self) -> Mapping[str, Any]:
        """What a refit would repeat, though the sample does not show it, such as ``drop``."""
        return {}

    def with_dummies(self, what: str) -> Adapter:
        """Return the result with any absorbed effects written out, which ``what`` needs."""
        return self


@singledispatch
def adapt(res: RegressionResults) -> Adapter:
    """Read a result; refuse anything else."""
    if isinstance(res, WLS):
        raise HeteroError("This is a model, not its results. Call .fit() first.")
    if not (has_linear_model(res) and hasattr(res, "df_resid")):
        raise HeteroError(
            f"Expected the results of an OLS, WLS or FGLS fit; got {type(res).__name__}."
        )
    if getattr(res, "regularized", False):
        raise HeteroError("These are a penalized fit's results. Fit its chosen terms by OLS first.")
    return Adapter(res)


def has_linear_model(thing: object) -> bool:
    """Tell a result from the data that some functions take in its place."""
    return isinstance(getattr(thing, "model", None), WLS)


def view_of(res: RegressionResults | View) -> View:
    """Return a result's view. Within the package, a view may stand in for the result."""
    return res if isinstance(res, View) else adapt(res).view
