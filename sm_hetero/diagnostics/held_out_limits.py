"""Prediction intervals for the rows that a fold holds out, and how often they are missed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.design.grouping import Grouping
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.errors import HeteroError, check_option
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.predict import covariates_at, weights_at
from sm_hetero.inference.cov_types import covariance_of
from sm_hetero.inference.prediction import ERRORS, Predictor
from sm_hetero.linalg.qr import Array


@dataclass(frozen=True, eq=False)
class HeldOutLimits:
    """The intervals that a result's ``get_prediction`` would give, had it seen fewer rows."""

    alpha: float
    errors: str
    cov_type: str
    keywords: Mapping[str, Any]
    use_t: bool
    groups: Grouping | None  # to report by

    @classmethod
    def read(
        cls, results: Callable[[], RegressionResults], alpha: float | None, errors: str, by: Any
    ) -> HeldOutLimits | None:
        """Read the arguments of ``cross_validate``; without ``alpha``, nothing need be fitted."""
        check_option("errors", errors, ERRORS)
        if alpha is None:
            if errors != "normal" or by is not None:
                raise HeteroError("errors= and by= are about intervals, so add alpha=0.05, say.")
            return None
        adapter = adapt(results())
        groups = adapter.view.own_groups if by is None else adapter.view.groups(by)
        return cls(alpha, errors, adapter.cov_type, adapter.keywords, adapter.results.use_t, groups)

    def at(self, fit: Fit, whole: Sample, test: Array) -> Array:
        """Return the limits of some rows, from a fit to others; NaN where it can give none."""
        new = NewRows(whole.x[test], whole.table.take(test), labelled=True)
        own, z = fit.sample.covariates, None
        if own is not None:
            z = covariates_at(fit, new) if own.needs_fit else own.z_of(whole.covariates, test)
        weights = weights_at(fit, new, z, None if whole.weights is None else whole.weights[test])
        predictor = self._predictor(fit, whole)
        band = predictor.band_at(new.x, None, z, predictor.factor / weights)
        undetermined = fit.solution.broken_relations(new.x).any(axis=1)
        return np.where(undetermined, np.nan, band.limits(self.alpha))

    def _predictor(self, fit: Fit, whole: Sample) -> Predictor:
        keywords = dict(self.keywords)
        rows = pd.Index(whole.table.positions).get_indexer(fit.sample.table.positions)
        for key in keywords.keys() & {"groups", "time"}:  # whose codes may have no gaps
            codes = pd.DataFrame(keywords[key][rows]).rank(method="dense")
            keywords[key] = codes.to_numpy(int).squeeze() - 1
        covariance = replace(covariance_of(fit, self.cov_type, **keywords), use_t=self.use_t)
        scale = covariance.inner[0, 0] if "scale" in keywords else None
        fit = fit.with_stated_scale(scale)
        return Predictor(fit, covariance, fit.scale).assuming(self.errors)

    def labels(self, rows: Array, predicted: Array) -> pd.Categorical:
        """Return each row's group; without groups, its third of the predicted values."""
        if self.groups is not None:
            labels = self.groups.labels.to_flat_index()
            return pd.Categorical.from_codes(self.groups.codes[rows], labels)
        thirds = np.searchsorted(np.quantile(predicted, [1 / 3, 2 / 3]), predicted)
        return pd.Categorical.from_codes(thirds, ["low third", "middle third", "high third"])


def misses(table: pd.DataFrame) -> pd.DataFrame:
    """Say how each prediction that has an interval fared."""
    table = table.dropna(subset=["lower", "upper"]).reset_index(drop=True)
    below, above = table["observed"] < table["lower"], table["observed"] > table["upper"]
    width = table["upper"] - table["lower"]
    return table[["group"]].assign(coverage=~(below | above), below=below, above=above, width=width)
