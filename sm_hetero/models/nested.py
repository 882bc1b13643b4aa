"""Tests of one model against a smaller one, right under estimated weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats
from statsmodels.regression import linear_model
from statsmodels.regression.linear_model import RegressionResults
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from sm_hetero.arguments import checked
from sm_hetero.correlation.exchangeable import Exchangeable
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.errors import EstimationError, HeteroError, HeteroWarning, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import COV_TYPES, is_robust
from sm_hetero.inference.covariance import inverse_and_rank
from sm_hetero.inference.sandwich import MULTIPLIERS
from sm_hetero.inference.significance import f_tail
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array, r_factor
from sm_hetero.linalg.solve import residual_ss
from sm_hetero.models.base_results import BaseResults
from sm_hetero.models.covariances import keywords_for
from sm_hetero.variance.base import LIKELIHOOD_METHODS


class LikelihoodRatio(NamedTuple):
    """What ``compare_lr_test`` returns."""

    lr_stat: float
    p_value: float
    df_diff: float


# statsmodels 0.15 has a type for it, which its users may test for.
_likelihood_ratio = getattr(linear_model, "CompareLRTestResult", LikelihoodRatio)


class IgnoredCovarianceWarning(HeteroWarning, InvalidTestWarning):
    """A test assumes more than the fit's covariance does. statsmodels' filters catch it too."""


@checked
class NestedTests(BaseResults):
    """Adds the comparisons with a smaller model."""

    def _nested(self, restricted: RegressionResults) -> Fit:
        """Return the restricted fit, having checked that its mean is a special case of ours."""
        ours, theirs = self._fit.sample, adapt(restricted).fit
        if not np.array_equal(ours.y, theirs.sample.y):
            raise HeteroError(
                "The two fits have different rows or responses. Fit both on the same rows."
            )
        if not _contains(self._fit, theirs):
            raise HeteroError(
                "The restricted model is not nested in this one. Call the test on the larger model."
            )
        return theirs

    def _at_our_weights(self, restricted: RegressionResults) -> tuple[Fit, int]:
        """Refit the restricted mean at this fit's weights; return it and the df that it saves."""
        refit = self._fit.with_mean(self._nested(restricted).sample)
        saved = self._fit.solution.rank - refit.solution.rank
        if not saved:
            raise HeteroError(
                "The two fits have the same regressors. To compare the errors' models, fit both "
                "by method='ml' or 'reml' and use compare_lr_test(), or use variance_test()."
            )
        return refit, saved

    def _warn_if_robust(self) -> None:
        if self.cov_type != "nonrobust" and not self._solved.stated_scale:
            message = (
                f"This test ignores cov_type={self.cov_type!r}. For one that uses it: f_test()."
            )
            warn(message, IgnoredCovarianceWarning)

    def compare_f_test(self, restricted: RegressionResults) -> tuple[float, float, float]:
        """
        Test a model with fewer terms against this one, both at this fit's weights.

        Parameters
        ----------
        restricted : RegressionResults
            The smaller model, on the same rows. Its own weights play no part.

        Returns
        -------
        tuple of float
            F, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
        >>> res.compare_f_test(res.refit(". ~ X1"))[2]
        2.0
        """
        refit, saved = self._at_our_weights(restricted)
        self._warn_if_robust()
        fvalue = (refit.solution.ssr - self.ssr) / saved / self.scale
        return fvalue, f_tail(fvalue, saved, self._fit.scale_df), float(saved)

    def compare_lm_test(
        self, restricted: RegressionResults, demean: bool = True, use_lr: bool = False
    ) -> tuple[float, float, float]:
        """
        Test a model with fewer terms by the score test, both at this fit's weights.

        The test is robust in the way that this fit's covariance is.

        Parameters
        ----------
        restricted : RegressionResults
            The smaller model, on the same rows. Its own weights play no part.
        demean : bool
            Whether to centre the scores before a robust estimate of their covariance.
        use_lr : bool
            Whether to estimate that covariance from this fit's residuals instead.

        Returns
        -------
        tuple of float
            The chi-squared statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
        >>> res.compare_lm_test(res.refit(". ~ X1"))[2]
        2.0
        """
        if self._fit.sample.absorbed:
            return self._with_dummies("The score test").compare_lm_test(restricted, demean, use_lr)
        smaller, saved = self._at_our_weights(restricted)
        basis = self._fit.basis()
        total = smaller.wresid @ basis
        if self.cov_type == "nonrobust" or self._fit.stated_scale:
            statistic = total @ total / (self._fit.known_scale or np.mean(smaller.wresid**2))
        else:
            scores = basis * (self._fit if use_lr else smaller).wresid[:, None]
            centred = scores - scores.mean(axis=0) if demean else scores
            precision, rank = inverse_and_rank(self._score_covariance(centred))
            if rank < len(total):
                raise EstimationError(
                    f"cov_type={self.cov_type!r} has too little information for a score test of "
                    "this many coefficients. Use f_test()."
                )
            statistic = total @ precision @ total
        return float(statistic), float(stats.chi2.sf(statistic, saved)), float(saved)

    def _score_covariance(self, scores: Array) -> Array:
        if self.cov_type in MULTIPLIERS:  # the score test is the same for every HC type
            return scores.T @ scores
        dependence = COV_TYPES[self.cov_type].dependence
        if dependence is None:
            raise HeteroError(f"There is no score test for {self.cov_type!r}. Use f_test().")
        keywords = keywords_for(self.cov_type, self.cov_kwds) | {"use_correction": False}
        return dependence(self._fit, **keywords).products(scores)

    def compare_lr_test(
        self, restricted: RegressionResults, large_sample: bool = False
    ) -> LikelihoodRatio:
        """
        Test a smaller model against this one by the likelihood ratio.

        Two ML fits may differ in their terms, variance function and correlation, and two REML fits
        in the last two alone. Any other fit is compared at its own weights, held fixed.

        Parameters
        ----------
        restricted : RegressionResults
            The smaller model, on the same rows. The model of its errors must be a special case.
        large_sample : bool
            Whether to use statsmodels' score form instead.

        Returns
        -------
        tuple of float
            The statistic, its p-value, and the number of restrictions.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit("ml")
        >>> res.compare_lr_test(res.refit(groups=None)).df_diff
        3.0
        """
        if large_sample:
            return _likelihood_ratio(*self.compare_lm_test(restricted, use_lr=True))
        known = self._fit.stated_scale  # the variances are then known, however they were found
        method = None if known else _likelihood_method(self._fit)
        theirs = self._nested(restricted) if method else self._at_our_weights(restricted)[0]
        if method and theirs.weights_estimated and _likelihood_method(theirs) != method:
            raise HeteroError(f"Fit the restricted model by method={method!r} too.")
        if method and not _contains_correlation(self._fit, theirs):
            raise HeteroError(
                "The restricted model's correlation is not a special case of this one's. Call the "
                "test on the larger model, or fit both by method='ml' and compare their aic or bic."
            )
        if method == "reml" and not _same_mean(theirs, self._fit):
            raise HeteroError(
                "Restricted likelihoods of different regressors cannot be compared. Fit both by "
                "method='ml', or use compare_f_test()."
            )
        ours, other = self._totals, Totals(theirs)
        df = ours.rank - other.rank
        if method:
            df += ours.variance_params - other.variance_params
            df += other.fixed_scale - ours.fixed_scale
        if df < 1:
            raise HeteroError("The restricted model must have fewer parameters than this one.")
        if ours.rank > other.rank:
            self._warn_if_robust()
        elif is_robust(self.cov_type):  # only the errors' models differ, so f_test() is no help
            warn(
                f"This test ignores cov_type={self.cov_type!r}. It assumes normal errors, and that "
                "the larger model of them is right.",
                IgnoredCovarianceWarning,
            )
        gain = ours.llf_reml - other.llf_reml if method == "reml" else ours.llf - other.llf
        if known:
            gain = (other.ssr - ours.ssr) / known / 2
        if gain < -1e-6:
            raise HeteroError(
                "The restricted model has the higher likelihood, so its variance function is not "
                "a special case of this one's. Compare the two by aic or bic."
            )
        return _likelihood_ratio(2 * gain, float(stats.chi2.sf(2 * gain, df)), float(df))


def _contains(larger: Fit, smaller: Fit) -> bool:
    """Tell whether one fit's regressors and absorbed effects span those of another."""
    ours, theirs, rng = larger.sample, smaller.sample, np.random.default_rng(0)
    # If a factor's dummies are not all in the span, a mix of them drawn at random is not.
    mixes = [rng.standard_normal(len(factor))[factor.codes] for factor in theirs.absorbed.factors]
    columns = ours.absorbed.system(np.column_stack([ours.x, theirs.x, *mixes]), ours.y, None)
    return residual_ss(r_factor(columns.x, columns.y))[1] <= larger.solution.root.shape[1]


def _contains_correlation(larger: Fit, smaller: Fit) -> bool:
    """Tell whether one fit's correlations can take the values of another's."""
    ours, theirs = larger.sample.subjects, smaller.sample.subjects
    if not (ours and theirs and larger.correlation and smaller.correlation):
        return not smaller.correlation
    same_subjects = ours.lie_within(theirs.codes) and theirs.lie_within(ours.codes)
    needs_no_time = isinstance(theirs.correlation, Exchangeable)
    same_times = needs_no_time or np.array_equal(ours.times.codes, theirs.times.codes)
    is_wider = len(larger.correlation.position) > len(smaller.correlation.position)
    same_kind = type(ours.correlation) is type(theirs.correlation)
    return bool(same_subjects and same_times and (is_wider or same_kind))


def _same_mean(one: Fit, other: Fit) -> bool:
    """Tell whether two fits have the same columns, in whatever order."""
    ours, theirs = ({column.tobytes() for column in fit.sample.x.T} for fit in (one, other))
    return one.solution.rank == other.solution.rank and ours == theirs


def _likelihood_method(fit: Fit) -> str | None:
    method = fit.variance.settings.method if fit.variance and fit.weights_estimated else None
    return method if method in LIKELIHOOD_METHODS else None
