"""Tests of coefficients and of nested models, right under estimated weights."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from sm_hetero.design.constraints import read_constraints
from sm_hetero.diagnostics.view import fit_of
from sm_hetero.errors import HeteroError, check_option, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import r_factor
from sm_hetero.linalg.rows import whiten
from sm_hetero.linalg.solve import residual_ss
from sm_hetero.models.base_results import BaseResults
from sm_hetero.models.statsmodels_compat import patsy_engine, plain_results
from sm_hetero.variance.base import LIKELIHOOD_METHODS


class LikelihoodRatio(NamedTuple):
    """What ``compare_lr_test`` returns."""

    lr_stat: float
    p_value: float
    df_diff: float


class _Contrasts(ContrastResults):
    """statsmodels' t-test results, with a column of intervals where each row has its own df."""

    def conf_int(self, alpha: float = 0.05) -> Any:
        half = self.dist.ppf(1 - alpha / 2, *self.dist_args) * np.ravel(self.sd)
        return np.column_stack([self.effect - half, self.effect + half])


class ContrastTests(BaseResults):
    """Adds the tests."""

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one by one, as statsmodels does, each on its own df."""
        with patsy_engine():
            contrasts, targets = read_constraints(r_matrix, self.model.exog_names)
            test = super().t_test((contrasts, targets), cov_p, use_t)
        if self._covariance.rule is None or cov_p is not None or test.distribution != "t":
            return test
        df = self._covariance.contrast_df(contrasts)
        return _Contrasts(effect=test.effect, t=test.tvalue, sd=test.sd, df_denom=df)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does, with any small-sample rule."""
        contrasts, targets = read_constraints(r_matrix, self.model.exog_names)
        if cov_p is not None or invcov is not None:
            with patsy_engine():
                return super().wald_test(
                    (contrasts, targets), cov_p, invcov, use_f, df_constraints, scalar is not False
                )
        covariance = self._covariance
        test = covariance.wald(contrasts @ covariance.root, contrasts @ self.params - targets)
        if df_constraints is not None:
            test = replace(test, rank=df_constraints)
        elif test.rank < len(contrasts):
            warn(f"Only {test.rank} of the {len(contrasts)} restrictions can be tested together.")
        use_f = self.use_t if use_f is None else use_f
        value: Any = test.fvalue if use_f else test.chi2
        value = np.array([[value]]) if scalar is False else value
        if use_f:
            return ContrastResults(F=value, df_denom=test.df, df_num=test.rank)
        return ContrastResults(chi2=value, statistic=value, df_denom=test.rank, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test each term's coefficients jointly, as statsmodels does."""
        with patsy_engine():
            return super().wald_test_terms(skip_single, extra_constraints, combine_terms, scalar)

    def t_test_pairwise(
        self, term_name: str, method: str = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare the levels of a factor in pairs, as statsmodels does."""
        recipe = self._solved.sample.recipe
        factors = [code for code, f in recipe.factors.items() if f.levels] if recipe else []
        check_option("term_name, a factor of the formula,", term_name, factors)
        with patsy_engine():
            return super().t_test_pairwise(term_name, method, alpha, factor_labels)

    def _nested(self, restricted: Any) -> Fit:
        """Return the restricted fit, having checked that its mean is a special case of ours."""
        ours, theirs = self._fit.sample, fit_of(restricted)
        if not np.array_equal(ours.y, theirs.sample.y):
            raise HeteroError(
                "The two fits have different rows or responses. Fit both on the same rows."
            )
        both = r_factor(np.hstack([ours.x, theirs.sample.x]), ours.y)
        if residual_ss(both)[1] > self._fit.solution.rank:
            raise HeteroError(
                "The restricted model is not nested in this one. Call the test on the larger model."
            )
        return theirs

    def _at_our_weights(self, restricted: Any) -> tuple[Fit, int]:
        """Refit the restricted mean at this fit's weights; return it and the df that it saves."""
        refit = Fit.at(self._nested(restricted).sample, self._fit.weights)
        saved = self._fit.solution.rank - refit.solution.rank
        if not saved:
            raise HeteroError(
                "The two fits have the same regressors. To compare variance functions, fit both "
                "by method='ml' or 'reml' and use compare_lr_test(), or use variance_test()."
            )
        return refit, saved

    def _warn_if_robust(self) -> None:
        if self.cov_type != "nonrobust":
            warn(f"This test ignores cov_type={self.cov_type!r}. For one that uses it: f_test().")

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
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
        """
        refit, saved = self._at_our_weights(restricted)
        self._warn_if_robust()
        fvalue = (refit.solution.ssr - self.ssr) / saved / self.mse_resid
        return fvalue, stats.f.sf(fvalue, saved, self.df_resid), float(saved)

    def compare_lm_test(self, restricted: Any, demean: bool = True, use_lr: bool = False) -> Any:
        """Return statsmodels' score test of a smaller model, both at this fit's weights."""
        full, small = (
            plain_results(whiten(fit.sample.y / np.sqrt(self.mse_resid), fit.weights), fit.basis())
            for fit in (self._fit, self._at_our_weights(restricted)[0])
        )
        if self.cov_type not in ("nonrobust", "HAC", "cluster") and self.cov_type[:2] != "HC":
            raise HeteroError(f"There is no score test for {self.cov_type!r}. Use f_test().")
        # The score test is the same for every HC type.
        full.cov_type = "HC0" if self.cov_type.startswith("HC") else self.cov_type
        full.cov_kwds = self.cov_kwds
        return full.compare_lm_test(small, demean, use_lr)

    def compare_lr_test(self, restricted: Any, large_sample: bool = False) -> LikelihoodRatio:
        """
        Test a smaller model against this one by the likelihood ratio.

        Two ML fits may differ in their terms and their variance function, and two REML fits in
        the variance function alone. Any other fit is compared at its own weights, held fixed.

        Parameters
        ----------
        restricted : RegressionResults
            The smaller model, on the same rows. Its variance function must be a special case.
        large_sample : bool
            Whether to use statsmodels' score form instead.

        Returns
        -------
        tuple of float
            The statistic, its p-value, and the number of restrictions.
        """
        if large_sample:
            return LikelihoodRatio(*self.compare_lm_test(restricted, use_lr=True))
        method = _likelihood_method(self._fit)
        theirs = self._nested(restricted) if method else self._at_our_weights(restricted)[0]
        if method and theirs.weights_estimated and _likelihood_method(theirs) != method:
            raise HeteroError(f"Fit the restricted model by method={method!r} too.")
        if method == "reml" and not np.array_equal(theirs.sample.x, self._fit.sample.x):
            raise HeteroError(
                "Restricted likelihoods of different regressors cannot be compared. Fit both by "
                "method='ml', or use compare_f_test()."
            )
        ours, other = self._totals, Totals.of(theirs)
        df = ours.rank - other.rank + (ours.variance_params - other.variance_params) * bool(method)
        if df < 1:
            raise HeteroError("The restricted model must have fewer parameters than this one.")
        self._warn_if_robust()
        gain = ours.llf_reml - other.llf_reml if method == "reml" else ours.llf - other.llf
        if gain < -1e-6:
            raise HeteroError(
                "The restricted model has the higher likelihood, so its variance function is not "
                "a special case of this one's. Compare the two by aic or bic."
            )
        return LikelihoodRatio(2 * gain, float(stats.chi2.sf(2 * gain, df)), float(df))


def _likelihood_method(fit: Fit) -> str | None:
    method = fit.variance.settings.method if fit.variance and fit.weights_estimated else None
    return method if method in LIKELIHOOD_METHODS else None
