"""The row source of results whose data were removed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NoReturn

from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import Fit, RowSource, VarianceFit
from sm_hetero.estimation.residual_distribution import ResidualDistribution
from sm_hetero.estimation.sums import ResidualTotals, ResponseTotals


@dataclass(frozen=True, eq=False)
class Absent(RowSource):
    """No more of the rows than a summary and predictions need."""

    nobs: int
    response: ResponseTotals
    residuals: ResidualTotals
    refit: ErrorVariance | None
    distributions: Mapping[str, ResidualDistribution] = field()  # with no default

    @staticmethod
    def require(what: str = "", remedy: str = "") -> NoReturn:
        """Refuse."""
        raise HeteroError(
            f"{what or 'This'} needs the data, which remove_data() took out of these results. "
            f"{remedy or 'Fit again.'}"
        )

    def count(self, sample: Sample) -> int:
        """Return how many there were."""
        return self.nobs

    def response_totals(self, fit: Fit) -> ResponseTotals:
        """Return those that were kept."""
        return self.response

    def residual_totals(self, fit: Fit) -> ResidualTotals:
        """Return those that were kept."""
        return self.residuals

    def error_variance(self, fit: Fit, variance: VarianceFit) -> ErrorVariance | None:
        """Return the one that was kept, if any."""
        return self.refit


def without_rows(
    fit: Fit, refit: ErrorVariance | None, kept: Mapping[str, ResidualDistribution]
) -> Fit:
    """Return a fit's estimates, having taken from its rows what is to be kept."""
    return fit.with_rows_in(Absent(fit.nobs, fit.response_totals, fit.residual_totals, refit, kept))
