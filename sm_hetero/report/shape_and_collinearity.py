"""The report's checks that have no remedy to try: normal errors and collinearity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from sm_hetero.diagnostics.collinearity import inflation_factors, spell_relations
from sm_hetero.errors import listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.report.calls import Calls, Finding
from sm_hetero.report.forms import Design, has_three_values
from sm_hetero.report.plan import ResidualChecks
from sm_hetero.report.rows import MAX_ROWS

SHAPE_LEVEL, LEAST_SKEW, LEAST_KURTOSIS = 0.005, 0.5, 4
FEWEST_FOR_SHAPE = 20
SEVERE_VIF = 10


@dataclass(frozen=True)
class Shape:
    """How far the standardized residuals are from normal; NaN where that is not judged."""

    skew: float = np.nan
    kurtosis: float = np.nan
    pvalue: float = np.nan

    @classmethod
    def of(cls, checks: ResidualChecks) -> Shape:
        """Judge it without a few unusual rows, which have a finding of their own."""
        resid, rows = checks.rest.view.standardized, checks.unusual.rows
        is_whole = len(resid) == len(checks.trial.sample)
        resid = np.delete(resid, rows) if is_whole and len(rows) <= MAX_ROWS else resid
        resid = resid[~np.isnan(resid)]
        is_binary = not has_three_values(checks.trial.sample.y)
        if len(resid) < FEWEST_FOR_SHAPE or is_binary or np.ptp(resid) < 1e-6:  # an exact fit
            return cls()
        statistic = stats.normaltest(resid).statistic / checks.dependence.inflation
        skew, kurtosis = stats.skew(resid), stats.kurtosis(resid, fisher=False)
        return cls(float(skew), float(kurtosis), float(stats.chi2.sf(statistic, 2)))

    @property
    def is_skewed(self) -> bool:
        """Whether the skew is large enough to matter."""
        return abs(self.skew) >= LEAST_SKEW

    @property
    def is_clear(self) -> bool:
        """Whether it departs for certain, and by enough: in a large sample the two can differ."""
        return self.pvalue < SHAPE_LEVEL and (self.is_skewed or self.kurtosis >= LEAST_KURTOSIS)


def main_effect_factors(fit: Fit) -> dict[str, float]:
    """Return the VIFs among the main effects, since a power or a product must repeat its parts."""
    design = Design(fit.sample)
    first = design.first_uses()
    kept = {t: block for t, block in design.columns.items() if len(t) < 2 and set(t) <= set(first)}
    if not kept:
        return {}
    if len(kept) < len(design.columns):
        fit = fit.with_mean(design.rebuilt(kept, fit.sample.response, fit.sample.y))
    factors = inflation_factors(fit, within=True)[0]
    return {term: vif ** (1 / df) for term, (df, vif) in factors.items()}


def collinearity(fit: Fit, calls: Calls) -> Iterator[Finding]:
    """Report regressors that repeat others, exactly or nearly."""
    if fit.solution.null.size:
        evidence = f"{'; '.join(spell_relations(fit)[:MAX_ROWS])}. Drop one of these terms."
        title, call = "The regressors are exactly collinear.", calls.function("condition_table")
        yield calls.finding("collinearity", title, [evidence], call)
        return
    factors = main_effect_factors(fit)
    severe = sorted((t for t in factors if factors[t] > SEVERE_VIF), key=lambda t: -factors[t])
    if severe:
        figures = listing([f"{factors[term]:.1f} for {term}" for term in severe], quote=False)
        evidence = (
            f"Among the main effects, the VIF is {figures}; over {SEVERE_VIF} is severe. Their "
            "separate effects are imprecise, though prediction is not harmed."
        )
        title = "Some regressors nearly repeat others."
        yield calls.finding("collinearity", title, [evidence], calls.function("vif_table"))
