"""The wild bootstrap-t, with the variance function estimated again in each replicate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.display import Block, Page, ShowsSummary, coefficient_block
from sm_hetero.errors import EstimationError, HeteroError, check_count, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.inference.replicates import COV_TYPE, Refitter
from sm_hetero.inference.sandwich import below_one
from sm_hetero.limits import REPLICATE_CELLS, REPLICATE_ROWS
from sm_hetero.linalg.clusters import cluster_batches
from sm_hetero.linalg.qr import Array
from sm_hetero.progress import progress_bar

_BATCH_CELLS = 60_000
_FEW_CLUSTERS = 8


@checked
@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResults(ShowsSummary):
    """
    What ``results.bootstrap()`` returns.

    Attributes
    ----------
    params : Series
        The coefficients of the original fit.
    bse : Series
        Bootstrap standard errors.
    pvalues : Series
        Two-sided bootstrap-t p-values.
    replicates : DataFrame
        The coefficients of each replicate that could be fitted.
    reps : int
        How many replicates were drawn.
    failed : int
        How many of them could not be fitted.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> boot = smh.ols("Y ~ X1", smh.datasets.education()).fit().bootstrap(199, rng=1)
    >>> boot.conf_int(alpha=0.1).shape, "Wild bootstrap-t" in boot.summary().as_text()
    ((2, 2), True)
    """

    params: pd.Series
    reps: int
    _se: Array  # of the original fit, by the rule that studentizes the replicates
    _shifts: Array
    _pivots: Array  # |t| of each replicate
    _clusters: int = 0  # how many, if the signs were drawn by cluster
    _warning: str = ""

    @property
    def failed(self) -> int:
        """How many replicates could not be fitted."""
        return self.reps - len(self._shifts)

    @property
    def replicates(self) -> pd.DataFrame:
        """The coefficients of each replicate that could be fitted."""
        return pd.DataFrame(self._shifts + self.params.to_numpy(), columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the replicates."""
        return self._labelled(self._shifts.std(axis=0, ddof=1))

    @property
    def pvalues(self) -> pd.Series:
        """The share of replicates, and the sample itself, whose abs(t) is at least the sample's."""
        beyond = (self._pivots >= np.abs(self.params.to_numpy() / self._se)).sum(axis=0)
        return self._labelled((beyond + 1) / (len(self._pivots) + 1))

    def __repr__(self) -> str:
        enough = len(self._pivots) >= 19
        return super().__repr__() if enough else f"<{len(self._pivots)} bootstrap replicates>"

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values, self.params.index).mask(np.isnan(self._se))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return symmetric bootstrap-t intervals, which agree with ``pvalues``.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        beyond = int(alpha * (len(self._pivots) + 1) + 1e-9)
        if beyond < 1:
            raise HeteroError(
                f"{len(self._pivots)} replicates are too few for alpha={alpha:g}. Use at least "
                f"reps={int(np.ceil(1 / alpha)) - 1}."
            )
        half = np.sort(self._pivots, axis=0)[-beyond] * self._se
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def summary(self, alpha: float = 0.05) -> Page:
        """
        Return the table of coefficients, errors, p-values and intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        Summary
        """
        columns = [self.params, self.bse, self.params / self._se, self.pvalues]
        table = pd.concat([*columns, self.conf_int(alpha)], axis=1)
        counts = Block.of_pairs(
            "Wild bootstrap-t",
            [("Replicates:", f"{self.reps:,}")],
            [("Failed:", f"{self.failed:,}")],
        )
        error = "cluster-robust" if self._clusters else COV_TYPE
        notes = [
            f"std err is the spread of the replicates. t uses the {error} error, and is read "
            "against the replicates' own t. Any estimated weights were estimated again each time."
        ]
        if self._clusters:
            notes.append(f"The rows of each of the {self._clusters:,} clusters share one sign.")
        notes += [self._warning] if self._warning else []
        return Page([counts, coefficient_block("", table, alpha)], notes)


def draw_multipliers(generator: np.random.Generator, reps: int, nobs: int) -> Array:
    """Draw Rademacher multipliers; the stream does not depend on how it is cut into batches."""
    return np.copysign(1.0, generator.random((reps, nobs)) - 0.5)


def clusters_of(cov_type: str, keywords: Mapping[str, Any]) -> Array | None:
    """Return each row's cluster under a covariance type; refuse what signs cannot imitate."""
    kind = COV_TYPES[cov_type]
    if kind.independent_rows:
        return None
    if "time" in kind.needs + kind.takes:
        raise HeteroError(
            "A wild bootstrap would destroy the correlation over time or across groups that "
            f"cov_type={cov_type!r} allows for. Use this fit's own tests, or cluster a panel by "
            "its units."
        )
    clusters = np.asarray(keywords["groups"])
    if clusters.size > len(clusters):
        raise HeteroError(
            "The wild bootstrap draws a sign for each cluster, so it cannot cluster in two ways. "
            "Use this fit's own tests, or cluster by the column with the fewer levels."
        )
    return clusters.ravel()


def _left_out_errors(fit: Fit, clusters: Array | None) -> Array:
    """Return each row's residual from a fit without it, or without its cluster."""
    if clusters is None:
        return fit.resid / (1 - below_one(fit.hat))
    errors = np.empty(len(clusters))
    for batch in cluster_batches(fit.projection, clusters):
        errors[batch.rows] = batch.left_out(fit.wresid)[0]
    return fit.whitener.unwhiten(errors)


def wild_bootstrap(
    fit: Fit, reps: int, rng: Any, clusters: Array | None = None
) -> BootstrapResults:
    """Bootstrap a fit, with a sign for each row or for each cluster."""
    check_count("reps", reps, least=2)
    instead = "Use cov_type='CR2' with the subjects as groups, or 'kenward-roger'."
    refuse_correlated(fit.sample.subjects, "bootstrap()", instead)
    if fit.variance and fit.variance.model.wording.why_no_bootstrap:
        raise HeteroError(fit.variance.model.wording.why_no_bootstrap)
    generator, sample = np.random.default_rng(rng), fit.sample
    REPLICATE_CELLS.check(int(reps) * len(sample.names), "The bootstrap")
    REPLICATE_ROWS.check(int(reps) * len(sample), "The bootstrap")
    refitter = Refitter(fit, clusters)
    covariance = refitter.covariance(fit)
    if covariance.warning:
        warn(covariance.warning)
    units = len(sample) if clusters is None else int(clusters.max()) + 1
    if clusters is not None and units < _FEW_CLUSTERS:
        warn(
            f"With {units} clusters a replicate's abs(t) takes at most {2 ** (units - 1)} values, "
            "so the p-values and intervals are coarse. Prefer the tests of cov_type='CR2'."
        )
    # Weighted residuals are too small just where the weights were overestimated, so the errors
    # are the first stage's leave-one-out ones.
    errors = _left_out_errors(fit.first_stage if fit.weights_estimated else fit, clusters)
    size, parts = max(_BATCH_CELLS // max(len(errors), len(sample.names) ** 2), 1), []
    with progress_bar("bootstrap", reps, "replicate") as bar:
        for start in range(0, reps, size):
            count = min(size, reps - start)
            signs = draw_multipliers(generator, count, units)
            parts.append(
                refitter.refit(errors * (signs if clusters is None else signs[:, clusters]))
            )
            bar.update(count)
    shifts, se = (np.concatenate(part) for part in zip(*parts, strict=True))
    fitted = ~np.isnan(shifts).any(axis=1)
    if fitted.sum() < 2:
        raise EstimationError(
            f"Only {fitted.sum()} of {reps} bootstrap replicates could be fitted. Use a simpler "
            "variance function, or method='twostep'."
        )
    if not fitted.all():
        warn(
            f"{reps - fitted.sum()} of {reps} bootstrap replicates failed, as their variance "
            "function was not positive or did not converge. They are left out."
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        pivots = np.abs(shifts[fitted] / se[fitted])
    original_se = np.sqrt(covariance.matrix.diagonal())
    params = pd.Series(fit.solution.params, sample.names)
    clustered = 0 if clusters is None else units
    return BootstrapResults(
        params, reps, original_se, shifts[fitted], pivots, clustered, covariance.warning
    )
