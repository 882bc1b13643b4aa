"""What results work out under their own covariance, besides the coefficients' errors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from sm_hetero.inference.cov_types import dependence_of, is_robust
from sm_hetero.inference.dependence import Dependence
from sm_hetero.inference.ols_difference import OlsDifference
from sm_hetero.inference.variance_sandwich import VarianceSandwich, variance_sandwich
from sm_hetero.models.base_results import BaseResults
from sm_hetero.models.covariances import keywords_for
from sm_hetero.partitions.row_source import Partitions


class FurtherSandwiches(BaseResults):
    """Both need the rows, and are kept when the data are removed."""

    def _dependence(self) -> Dependence | None:
        keywords = keywords_for(self.cov_type, self.cov_kwds)
        return dependence_of(self._solved, self.cov_type, keywords)

    @cached_property
    def _moved_note(self) -> str:
        fit = self._solved
        if fit.whitener.is_identity:
            return ""
        if isinstance(fit.rows, Partitions):
            return fit.rows.moved_note(fit, self.cov_type)
        if not len(fit.sample):
            return ""
        return OlsDifference.of(fit, self._dependence(), quick=True).note()

    @cached_property
    def _variance_sandwich(self) -> VarianceSandwich | None:
        fit = self._solved
        if not (fit.variance and is_robust(self.cov_type)):
            return None
        if isinstance(fit.rows, Partitions):
            return fit.rows.variance_sandwich(fit, self.cov_type)
        return variance_sandwich(fit, self._dependence()) if len(fit.sample) else None

    def _summary_tests(self) -> tuple[Any, ...]:
        return *super()._summary_tests(), self._moved_note, self._variance_sandwich
