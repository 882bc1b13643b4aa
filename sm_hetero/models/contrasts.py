"""statsmodels' tests of coefficients, on the fit's own covariance and degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from sm_hetero.arguments import checked
from sm_hetero.design.constraints import read_constraints
from sm_hetero.errors import EstimationError, HeteroError, check_option, listing, warn
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.covariance import SingularTestError, Wald
from sm_hetero.inference.significance import f_tail
from sm_hetero.limits import PAIR_CELLS, T_TEST_PAIRS
from sm_hetero.linalg.qr import Array
from sm_hetero.models.base_results import BaseResults


@checked
class _Contrasts(ContrastResults):
    """statsmodels' t-test results, whose intervals also serve where each row has its own df."""

    def conf_int(self, alpha: float = 0.05) -> Array:
        if not any(map(np.ndim, self.dist_args)):
            return super().conf_int(alpha)
        half = self.dist.ppf(1 - alpha / 2, *self.dist_args) * np.ravel(self.sd)
        return np.column_stack([self.effect - half, self.effect + half])


class _Pairs(MultiCompResult):
    """statsmodels' pairwise results. patsy's terms do not pickle, so a copy holds the name."""

    def __getstate__(self) -> dict[str, Any]:
        name = self.term if isinstance(self.term, str) else self.term.name()
        return vars(self) | {"term": name}


@checked
class ContrastTests(BaseResults):
    """Adds the tests. None goes through statsmodels' formula engine, which is a global option."""

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        return read_constraints(r_matrix, list(self.model.data.param_names))

    def _spelled(self, contrasts: Array) -> str:
        """Name some contrasts for a message, as sums of coefficients."""
        names = np.array(self.model.data.param_names)

        def spelled(row: Array) -> str:
            parts = zip(row[row != 0], names[row != 0], strict=True)
            terms = [{1: name, -1: f"-{name}"}.get(k, f"{k:g}*{name}") for k, name in parts]
            return " + ".join(terms[:4] + ["..."] * (len(terms) > 4)).replace("+ -", "- ")

        return listing([spelled(row) for row in contrasts])

    def t_test(
        self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """
        Test linear restrictions on the coefficients one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions: text such as ``"X1 = X2, X3 = 1"``; a matrix R with a row for each,
            to test Rb = 0; or a pair (R, q), to test Rb = q.
        cov_p : ndarray, optional
            A covariance of the coefficients to use in place of the fit's.
        use_t : bool, optional
            Whether to use t rather than the normal. By default, as the fit does.

        Returns
        -------
        ContrastResults
            With ``effect``, ``sd``, ``tvalue``, ``pvalue``, ``conf_int()`` and
            ``summary_frame()``. Under a small-sample rule, each row has its own ``df_denom``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+C(Region)", smh.datasets.education(), groups="Region").fit()
        >>> res.t_test("X1 = 0.05, X1 = X2").summary_frame().shape
        (2, 6)
        """
        contrasts, targets = self._constraints(r_matrix)
        effect = contrasts @ self.params
        if cov_p is None:  # not the whole covariance, which for many pairs would not fit in memory
            variances = self._covariance.variances(contrasts)
        else:
            variances = self.cov_params(contrasts, cov_p=cov_p).diagonal()
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.sqrt(variances if len(effect) > 1 else variances[:, None])  # as in statsmodels
            t = np.where(sd == 0, 0.0, (effect - targets) / sd)
        covariance = self._covariance
        if cov_p is None and (
            caution := covariance.caution(contrasts, lambda blind: self._spelled(contrasts[blind]))
        ):
            warn(caution)
        if not (self.use_t if use_t is None else use_t):
            return _Contrasts(
                effect=effect, statistic=t, sd=sd, df_denom=covariance.df, distribution="norm"
            )
        df = covariance.contrast_df(contrasts) if cov_p is None else covariance.df
        return _Contrasts(effect=effect, t=t, sd=sd, df_denom=df)

    def f_test(
        self, r_matrix: Any, cov_p: Array | None = None, invcov: Array | None = None
    ) -> ContrastResults:
        """
        Test linear restrictions jointly, by F.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As for :meth:`wald_test`.

        Returns
        -------
        ContrastResults
            With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+C(Region)", smh.datasets.education(), groups="Region").fit()
        >>> res.f_test("X1 = 0, X2 = 0").df_num
        2
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Array | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> ContrastResults:
        """
        Test linear restrictions jointly, with any small-sample rule of the fit's covariance.

        If the covariance cannot support so many restrictions, as with few clusters, the statistic
        is NaN and a warning says why.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions, as for :meth:`t_test`.
        cov_p : ndarray, optional
            A covariance of the coefficients to use in place of the fit's.
        invcov : ndarray, optional
            The inverse covariance of the restrictions, to use in place of the fit's.
        use_f : bool, optional
            Whether to use F rather than chi-squared. By default, F if the fit uses t.
        df_constraints : int, optional
            The number of restrictions to count, in place of their rank.
        scalar : bool
            If False, the statistic is a 1 × 1 array, as statsmodels 0.14 returns it.

        Returns
        -------
        ContrastResults
            With ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+C(Region)", smh.datasets.education(), groups="Region").fit()
        >>> res.wald_test("X1 = 0, X2 = 0", use_f=False).distribution
        'chi2'
        """
        contrasts, targets = self._constraints(r_matrix)
        departures, covariance = contrasts @ self.params - targets, self._covariance
        if invcov is None and cov_p is not None:
            invcov = np.linalg.pinv(self.cov_params(contrasts, cov_p=cov_p))
        if invcov is not None:
            invcov = np.atleast_2d(invcov)
            rank = int(np.linalg.matrix_rank(invcov))
            test = Wald(float(departures @ invcov @ departures), rank, covariance.df)
        else:
            subject = f"the test of {self._spelled(contrasts)}"
            try:
                test = covariance.wald(contrasts @ covariance.root, departures, subject)
            except SingularTestError as error:
                why = f"There is no result for {subject}. {error}"
                test = Wald(np.nan, len(contrasts), covariance.df, warning=why)
            if test.warning:
                warn(test.warning)
        if df_constraints is not None:
            test = replace(test, rank=df_constraints)
        elif test.rank < len(contrasts):
            warn(f"Only {test.rank} of the {len(contrasts)} restrictions can be tested together.")
        use_f = self.use_t if use_f is None else use_f
        value: Any = test.fvalue if use_f else test.chi2
        value = np.array([[value]]) if scalar is False else value
        if use_f:
            found = ContrastResults(F=value, df_denom=test.df, df_num=test.rank)
            found.pvalue = f_tail(np.squeeze(value), test.rank, test.df)  # for infinite df too
            return found
        return ContrastResults(chi2=value, statistic=value, df_denom=test.rank, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """
        Test, for each term, that all its coefficients are zero.

        Beside an interaction, the test of a main effect depends on how the factors are coded. The
        tests of :func:`sm_hetero.anova` do not.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            More tests, each a name and restrictions as for :meth:`t_test`.
        combine_terms : list of str, optional
            For each string, one more test: of all the terms whose names contain it.
        scalar : bool
            As for :meth:`wald_test`.

        Returns
        -------
        WaldTestResults
            With a row for each test in ``table``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+C(Region)", smh.datasets.education(), groups="Region").fit()
        >>> res.wald_test_terms().table.index.tolist()
        ['Intercept', 'C(Region)', 'X1', 'X2']
        """
        sample, identity = self._solved.sample, np.eye(len(self.params))
        if sample.recipe is None:
            terms = list(zip(self.model.exog_names, identity[:, None], strict=True))
        else:
            terms = [(name, identity[span]) for name, span in sample.terms.items()]
        tests = [(name, rows) for name, rows in terms if len(rows) > 1 or not skip_single]
        for part in combine_terms or ():
            if not (matching := [rows for name, rows in terms if part in name]):
                raise HeteroError(f"combine_terms has {part!r}, which is in the name of no term.")
            tests.append((part, np.vstack(matching)))
        tests = [(name, self._testable_part(name, rows)) for name, rows in tests]
        tests += extra_constraints or ()
        table = []
        for name, restrictions in tests:
            try:
                test = self.wald_test(restrictions, scalar=scalar)
            except EstimationError as error:
                warn(f"There is no test of {name}. {error}")
                table.append([np.nan] * (4 if self.use_t else 3))
                continue
            df = [int(test.df_num), test.df_denom] if self.use_t else [int(test.df_denom)]
            table.append([test.statistic, test.pvalue[()], *df])
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"][: 4 if self.use_t else 3]
        frame = pd.DataFrame(table, [name for name, _ in tests], columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=frame)

    def _testable_part(self, term: str, contrasts: Array) -> Array:
        estimates = FitWithCovariance(self._solved, self._covariance)
        part = estimates.testable_part(term, contrasts @ self._covariance.root)
        return contrasts if len(part) == len(contrasts) else part @ estimates.columns

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """
        Compare the levels of a factor in pairs, by the coefficients of its main effect.

        Beside an interaction, the answer depends on how the other factors are coded. That of
        :func:`sm_hetero.pairwise` does not.

        Parameters
        ----------
        term_name : str
            The factor, as the formula writes it.
        method : str or list of str
            The adjustments of the p-values, by the names of statsmodels' ``multipletests``.
        alpha : float
            The level at which to reject.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        MultiCompResult
            With a row for each pair in ``result_frame``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+C(Region)", smh.datasets.education(), groups="Region").fit()
        >>> res.t_test_pairwise("C(Region)").result_frame.index.tolist()
        ['2-1', '3-1', '4-1', '3-2', '4-2', '4-3']
        """
        recipe = self._solved.sample.recipe
        if recipe is None:
            raise HeteroError("t_test_pairwise needs a formula, to know the levels of a factor.")
        factors = [code for code, f in recipe.factors.items() if f.levels and code in recipe.slices]
        check_option("term_name, a factor of the formula,", term_name, factors)
        term = recipe.info.terms[recipe.info.term_names.index(term_name)]
        coding = recipe.info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        levels = (
            (recipe.factors[term_name].levels or ()) if factor_labels is None else factor_labels
        )
        if len(levels) != len(coding):
            raise HeteroError(f"factor_labels has {len(levels)} names for {len(coding)} levels.")
        count = T_TEST_PAIRS.check(len(levels) * (len(levels) - 1) // 2, term_name)
        PAIR_CELLS.check(count * len(self.params), f"{term_name}, with {count:,} pairs,")
        pairs = list(combinations(range(len(levels)), 2))
        labels = [f"{levels[second]}-{levels[first]}" for first, second in pairs]
        if len(self._solved.sample.names[recipe.slices[term_name]]) < coding.shape[1]:
            raise HeteroError(f"Absorbed effects have taken the place of part of {term_name}.")
        contrasts = np.zeros((len(pairs), len(self.params)))
        contrasts[:, recipe.slices[term_name]] = [coding[j] - coding[i] for i, j in pairs]
        return _Pairs(
            result_frame=t_test_multi(self, contrasts, method, alpha, contrast_names=labels),
            contrasts=contrasts,
            term=term,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )
