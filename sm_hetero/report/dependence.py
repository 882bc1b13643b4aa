"""Whether rows depend on one another, in their given order or within groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sm_hetero.design.grouping import Grouping
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.serial import neighbours
from sm_hetero.diagnostics.tied_residuals import NO_VARIANCE, has_own_means, lagged_products
from sm_hetero.display import p_statement
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.report.trial import Trial

# A negative correlation is rare, and mostly makes the usual standard errors too large.
LEVEL, NEGATIVE_LEVEL = 0.015, 0.001
LEAST_INFLATION = 1.2  # of a variance; a smaller one moves a standard error by under 10%
FEWEST_CLUSTERS = 5  # fewer groups are better given a mean each
_SORTED_SHARE = 0.2  # of steps against the order of the response; unsorted rows have a half


@dataclass(frozen=True)
class Correlation:
    """How alike the residuals of some pairs of rows are."""

    value: float = 0.0
    pvalue: float = 1.0
    inflation: float = 1.0  # how many rows it takes to give the information of an independent one
    sorted_by_response: bool = False

    def __str__(self) -> str:
        return f"a correlation of {self.value:.2f} ({p_statement(self.pvalue)})"

    @property
    def is_clear(self) -> bool:
        """Whether it is beyond chance, and large enough to matter."""
        level = LEVEL if self.value > 0 else NEGATIVE_LEVEL
        return self.pvalue < level and self.inflation > LEAST_INFLATION


class Correlations(NamedTuple):
    """The correlation of neighbours, of neighbours in a group, and of any two rows of a group."""

    in_order: Correlation
    in_clusters: Correlation = Correlation()
    shared: Correlation = Correlation()

    @classmethod
    def of(cls, trial: Trial) -> Correlations:
        """Measure them on a fit's whitened residuals."""
        fit, clusters = trial.fit, trial.clusters
        series = np.zeros(len(fit.sample), dtype=np.int8)
        in_order = _serial(fit, series, trial.times if clusters is None else None)
        if clusters is None or not 1 < len(clusters) < len(fit.sample):
            return cls(in_order)
        return cls(in_order, _serial(fit, clusters.codes, trial.times), _shared(fit, clusters))

    @property
    def inflation(self) -> float:
        """By how much the clear dependence overstates the evidence for anything else."""
        return max([1.0, *(p.inflation for p in self if p.is_clear and p.value > 0)])


def lasting_inflation(mended: Trial, before: list[Trial]) -> float:
    """Return by how much any dependence that outlasts a remedy overstates the evidence for it."""
    inflation = Correlations.of(mended).inflation
    return max(inflation, *(Correlations.of(t).inflation if inflation > 1 else 1 for t in before))


def _serial(fit: Fit, codes: Array, times: Times | None) -> Correlation:
    """Test the correlation of each residual with the one before it in its group."""
    resid, total = fit.wresid, fit.solution.ssr
    order = np.lexsort((codes,) if times is None else (times.codes, codes))
    later, earlier = neighbours(order, codes)
    if len(later) < 5:
        return Correlation()
    is_sorted = _is_sorted(fit.sample.y[order], codes[order])
    if fit.sample.absorbed and not is_sorted:
        return _after_effects(fit, later, earlier)
    products = resid[later] * resid[earlier] / total
    value, expected = products.sum(), 0.0
    if fit.solution.rank > 0.002 * len(resid):  # fitting alone makes residuals a little unlike
        some = np.random.default_rng(0).choice(len(later), min(len(later), 50_000), replace=False)
        hat = fit.projection.hat_between(later[some], earlier[some])
        expected = -hat.mean() * len(later) / fit.df_resid
    # Where large residuals come together, the correlation varies more than it otherwise would.
    robust = products @ products / (1 + 2 * value**2)
    sd, slack = np.sqrt(max(robust, len(later) / len(resid) ** 2)), 0.0
    if is_sorted:  # neighbours then share their response, and what it tells of their errors
        expected, slack = min(fit.resid.var() / fit.sample.y.var(), max(value, 0)), 0.1
    excess = max(abs(value - expected) - slack, 0)
    per_pair = min((abs(value) if is_sorted else excess) * len(resid) / len(later), 0.99)
    pvalue = float(2 * special.ndtr(-excess / sd))
    return Correlation(float(value), pvalue, (1 + per_pair) / (1 - per_pair), is_sorted)


def _after_effects(fit: Fit, later: Array, earlier: Array) -> Correlation:
    """Estimate the errors' correlation, most of which absorbed effects can hide."""
    (excess,), ((variance,),) = lagged_products(fit, [(later, earlier)])
    if variance <= NO_VARIANCE * fit.scale**2 * len(later):
        return Correlation()
    # One scoring step from zero; unequal variances would make that alone too short.
    value = float(np.clip(excess * max(fit.scale / variance, 1 / fit.solution.ssr), -0.99, 0.99))
    pvalue = float(special.chdtrc(1, excess**2 / variance))
    return Correlation(value, pvalue, (1 + abs(value)) / (1 - abs(value)))


def _is_sorted(y: Array, codes: Array) -> bool:
    """Tell whether the response only rises, only falls or stays the same, over long stretches."""
    steps = np.diff(y)[np.diff(codes) == 0]
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return min(rises, falls) <= _SORTED_SHARE * (rises + falls) or rises + falls < 0.02 * len(y)


def _shared(fit: Fit, groups: Grouping) -> Correlation:
    """Test whether the groups' mean residuals differ, by the one-way analysis of variance."""
    count, nobs = len(groups), len(fit.sample)
    within = groups.squares_within(fit.wresid).sum()
    if has_own_means(fit, groups) or within <= 0:
        return Correlation()
    between = groups.sizes @ (groups.total(fit.wresid) / groups.sizes - fit.wresid.mean()) ** 2
    ratio = between / (count - 1) / (within / (nobs - count))
    typical = (nobs - groups.sizes @ groups.sizes / nobs) / (count - 1)
    value = (ratio - 1) / (ratio - 1 + typical)
    pvalue = min(2 * special.fdtrc(count - 1, nobs - count, ratio), 1)  # as the others, two-sided
    return Correlation(float(value), float(pvalue), float(1 + (typical - 1) * max(value, 0)))
