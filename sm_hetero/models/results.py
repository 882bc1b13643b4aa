"""The result classes that users hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, wraps
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.regression import linear_model

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.display import Page
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.absent_rows import without_rows
from sm_hetero.estimation.fit import VarianceFit
from sm_hetero.inference.bootstrap import BootstrapResults, clusters_of, wild_bootstrap
from sm_hetero.inference.correlation import error_covariance, subjects_of
from sm_hetero.inference.covariance import RuleWithoutData
from sm_hetero.inference.significance import HypothesisTest
from sm_hetero.inference.variance_model import q_test, variance_inference
from sm_hetero.models import covariances
from sm_hetero.models.base_results import Vector
from sm_hetero.models.contrasts import ContrastTests
from sm_hetero.models.further_sandwiches import FurtherSandwiches
from sm_hetero.models.methods import FunctionsAsMethods
from sm_hetero.models.nested import NestedTests
from sm_hetero.models.panel_results import PanelResults
from sm_hetero.models.prediction import Predictions
from sm_hetero.models.refit import Changes, refitted
from sm_hetero.models.statsmodels_compat import TextSummary2, wrap, write_pickle
from sm_hetero.models.summary import summarize

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from sm_hetero.report.diagnose import Report

Results = TypeVar("Results", bound="WLSResults")


@checked
class WLSResults(
    FunctionsAsMethods, ContrastTests, NestedTests, PanelResults, Predictions, FurtherSandwiches
):
    """
    The results of :class:`WLS`, and the base of the other result classes.

    They offer all that statsmodels' ``RegressionResults`` do. Every diagnostic and plot function
    is also a method, so ``res.breusch_pagan()`` is ``breusch_pagan(res)``.
    """

    def __repr__(self) -> str:
        subject = self._solved.sample.subject
        return f"<{self.model._kind} results of {subject} on {self.nobs:.0f} rows; see .summary()>"

    def diagnose(self, groups: Any = None) -> Report:
        """
        Check the fit as a careful analyst would; see :func:`sm_hetero.diagnose`.

        Parameters
        ----------
        groups : str, list of str or array_like, optional
            Groups whose variances may differ.

        Returns
        -------
        Report

        Examples
        --------
        >>> import sm_hetero as smh
        >>> report = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit().diagnose("Region")
        >>> "Region" in str(report)
        True
        """
        from sm_hetero.report.diagnose import diagnose  # it refits, so it stands on the models

        return diagnose(self, groups)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Page:
        """
        Summarize the fit, the coefficients, any variance model, and the rows dropped.

        Parameters
        ----------
        yname : str, optional
            A name for the response.
        xname : list of str, optional
            Names for the coefficients.
        title : str, optional
            A title.
        alpha : float
            One less the confidence level.
        slim : bool
            Whether to leave out the table of residual statistics.

        Returns
        -------
        Summary
            With ``as_text()``, ``as_csv()``, ``as_html()`` and ``as_latex()``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> "Income" in res.summary(xname=["Constant", "Income"]).as_text()
        True
        """
        xname = self.model.data.param_names if xname is None else xname
        return summarize(self, yname or self.model.endog_names, xname, title, alpha, slim)

    @wraps(linear_model.RegressionResults.summary2)
    def summary2(self, *args: Any, **kwargs: Any) -> TextSummary2:
        """Call statsmodels' method, and keep names as text in HTML and LaTeX."""
        summary = TextSummary2(super().summary2(*args, **kwargs))
        if self._solved.correlation:  # statsmodels' is in the order of the rows, and not of time
            summary._set_figure("Durbin-Watson:", f"{self._totals.residuals.durbin_watson:.3f}")
        return summary

    def refit(
        self, formula: str | None = None, *, drop: Any = None, **changes: Unpack[Changes]
    ) -> WLSResults:
        """
        Fit again with some arguments changed, as R's ``update()`` does.

        Whatever is not changed carries over: the rows, the known weights, the variance function
        (which is estimated again), the method and the covariance type.

        Parameters
        ----------
        formula : str, optional
            A new formula, in which a dot stands for the same side of the old one: ``". ~ . + x"``
            adds a term, and ``"np.log(.) ~ ."`` takes the log of the response.
        drop : label or list of labels, optional
            The index labels of rows to leave out. Without an index, their positions in the data.
        **changes
            Any other argument of :func:`fgls` or :meth:`FGLS.fit`. ``groups`` or ``variance``
            makes the fit FGLS, and None for either takes the variance function away. Rows that
            this fit left out stay out, so that the two fits can be compared. A new ``subset``
            chooses from all the data again, and ``subset=None`` takes every row. With new
            ``data``, earlier drops and arguments that came as values follow the rows that are
            provably the same; if others need them, the refit is refused.

        Returns
        -------
        OLSResults, WLSResults or FGLSResults

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1+X2", smh.datasets.education()).fit()
        >>> res.refit(". ~ . + X3", drop=48, groups="Region").params.round(3).tolist()
        [-316.024, 0.062, 0.874, 0.029]
        """
        return refitted(self, formula, drop, changes)

    def get_robustcov_results(
        self: Results, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> Results:
        """
        Return the same fit with another covariance type.

        Parameters
        ----------
        cov_type : str
            Any type that :meth:`FGLS.fit` takes.
        use_t : bool, optional
            Whether to use t rather than the normal. For statsmodels' own types the default is
            this result's choice, as in statsmodels; for the others it is t.
        **kwargs
            The type's keywords.

        Returns
        -------
        OLSResults, WLSResults or FGLSResults

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1", smh.datasets.education()).fit()
        >>> res.get_robustcov_results("cluster", groups="Region").cov_type
        'cluster'
        """
        covariance, keywords = covariances.resolve(self._solved, cov_type, use_t, kwargs)
        if use_t is None and not covariance.use_t:
            covariance = replace(covariance, use_t=self.use_t)
        return wrap(type(self)(self.model, self._solved, covariance, keywords))

    def bootstrap(self, reps: int = 999, rng: Any = None) -> BootstrapResults:
        """
        Run a wild bootstrap-t, estimating any variance function again in each replicate.

        Each row's residual gets a random sign. If the covariance is clustered, the rows of a
        cluster share one. The HAC types, and clusters in two ways, are refused.

        Parameters
        ----------
        reps : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The seed or the generator, for a result that can be repeated.

        Returns
        -------
        BootstrapResults
            With ``bse``, ``pvalues``, ``conf_int()``, ``summary()`` and ``failed``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1+X2+X3", smh.datasets.education(), groups="Region").fit()
        >>> boot = res.bootstrap(rng=1)
        >>> boot.failed, boot.conf_int().shape
        (0, (4, 2))
        """
        return wild_bootstrap(self._fit, reps, rng, clusters_of(self.cov_type, self.cov_kwds))

    def save(self, fname: str | PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """
        Write the results to a file that :func:`sm_hetero.load` opens in this and later releases.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. If that fails, a file already at the path is left as it was.
        remove_data : bool
            Whether to leave the data out of the file; these results keep theirs. Without it the
            file holds the whole frame, so that diagnostics can name any column.

        Examples
        --------
        >>> import io
        >>> import sm_hetero as smh
        >>> file = io.BytesIO()
        >>> smh.ols("Y ~ X1", smh.datasets.education()).fit().save(file)
        >>> smh.load(io.BytesIO(file.getvalue())).nobs
        50.0
        """
        write_pickle(self, fname, remove_data)

    def remove_data(self) -> None:
        """
        Drop every row of data. The residuals' distribution is kept, in at most 800 bins.

        The summary, tests of coefficients and prediction at new rows still work. Under
        ``"HC2-BM"``, ``"CR2"`` and ``"kenward-roger"``, new contrasts and prediction intervals
        do not.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.ols("Y ~ X1", smh.datasets.education()).fit()
        >>> res.remove_data()
        >>> res.model.exog.shape, res.predict({"X1": [4500]}).size
        ((0, 2), 1)
        """
        self._summary_tests()
        kept = self._predictor.distributions_to_keep()
        self._solved = fit = without_rows(self._solved, self._predictor.refit, kept)
        self.model = self.model._solved_as(fit, source=fit.sample)
        if self._covariance.rule is not None:
            self._covariance = replace(self._covariance, rule=RuleWithoutData())
        self.cov_kwds = {k: v for k, v in self.cov_kwds.items() if not isinstance(v, np.ndarray)}
        self.__dict__.pop("ols_results", None)


@checked
class OLSResults(WLSResults, linear_model.OLSResults):
    """The results of :class:`OLS`: :class:`WLSResults`, with statsmodels' ``OLSResults`` too."""

    @wraps(linear_model.OLSResults.el_test)
    def el_test(self, *args: Any, **kwargs: Any) -> Any:
        """Call statsmodels' method, unless it would miss absorbed effects."""
        self._solved.sample.absorbed.refuse("Empirical likelihood")
        return super().el_test(*args, **kwargs)


@checked
class FGLSResults(WLSResults):
    """
    The results of :class:`FGLS`: :class:`WLSResults` at the final weights, and the variance model.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit().variance_table().round(3)
            nobs  variance  relative_sd
    Region
    1          9  1632.502        1.177
    2         12  2658.521        1.503
    3         16   266.062        0.475
    4         12  1036.825        0.938
    """

    @property
    def _variance(self) -> VarianceFit:
        assert self._solved.variance is not None
        return self._solved.variance

    @property
    def variance_params(self) -> pd.Series:
        """The variance function's parameters; for groups, their variances."""
        return pd.Series(self._variance.params, self._variance.labels, copy=True)

    @property
    def fitted_variance(self) -> Vector:
        """Each row's variance in the response's units: ``scale`` over its weight, but for "loo"."""
        return self._rows_to_predict(None, True, None, None, None)[2]

    @property
    def converged(self) -> bool:
        """Whether the iteration converged; always true of a two-step fit."""
        return self._variance.converged

    @property
    def iterations(self) -> int:
        """How many times the variance parameters were updated."""
        return self._variance.iterations

    @property
    def llf_reml(self) -> float:
        """The restricted log likelihood at the final weights, as ``nlme::gls`` reports it."""
        return self._totals.llf_reml

    @cached_property
    def ols_results(self) -> WLSResults:
        """The first stage: OLS, or WLS at the known weights, with independent errors."""
        return self.model._first_stage()

    def variance_table(self) -> pd.DataFrame:
        """
        Tabulate the variance model.

        Returns
        -------
        DataFrame
            For groups, a row each with ``nobs``, ``variance`` and ``relative_sd``, the root of the
            variance over the first stage's mean squared residual. Otherwise a row for each
            parameter with ``coef``, ``se``, its ratio and ``pvalue``; ``coef`` alone if the
            function gives no standard errors. Under a robust ``cov_type`` those are sandwiches.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit()
        >>> res.variance_table().nobs.tolist()
        [9, 12, 16, 13]
        """
        inference = variance_inference(self._solved, self._variance_sandwich)
        table = inference.table()
        return with_notes(table, [inference.assumption()]) if "se" in table else table

    def variance_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return confidence intervals for ``variance_params``.

        A group's variance is read against chi-square. After ML or REML, :class:`LogLinear` and
        :class:`Power` get Wald intervals from the observed information, as in nlme, and the other
        functions get profile-likelihood intervals. All these assume normal errors. After a
        two-step regression they are that regression's t intervals, and after ``"loo"`` Wald's.
        Under a robust ``cov_type`` they come from a sandwich, and do not assume normal errors.
        The excess of :class:`KnownVariance` gets the Q-profile interval, whatever the method.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter or group, with ``lower`` and ``upper``.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit("reml")
        >>> res.variance_conf_int().columns.tolist()
        ['lower', 'upper']
        """
        inference = variance_inference(self._solved, self._variance_sandwich)
        return with_notes(inference.intervals(alpha), [inference.assumption()])

    def variance_test(self) -> HypothesisTest:
        """
        Test a constant variance against the fitted variance model.

        Returns
        -------
        HypothesisTest
            A likelihood-ratio test after ML or REML, else a Wald test. Both assume normal errors.
            Under a robust ``cov_type`` it is a Wald test that does not.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> res = smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit("reml")
        >>> res.variance_test().df
        3
        """
        return variance_inference(self._fit, self._variance_sandwich).test()

    @property
    def correlation_params(self) -> pd.Series:
        """The correlations of the errors, by name; empty if the errors are independent."""
        found = self._solved.correlation
        return found.params if found else pd.Series(dtype=float)

    def correlation_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Return confidence intervals for ``correlation_params``.

        They are Wald intervals for Fisher's z, from the observed information, as in nlme. They
        assume normal errors, and are NaN for a correlation on its bound.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row for each correlation, with ``lower`` and ``upper``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import sm_hetero as smh
        >>> firms = sm.datasets.grunfeld.load_pandas().data
        >>> res = smh.fgls("invest ~ value", firms, correlation=smh.AR1("firm", "year")).fit()
        >>> res.correlation_conf_int().columns.tolist()
        ['lower', 'upper']
        """
        subjects_of(self._solved, "correlation_conf_int()")
        return self._solved.correlation_with_se.intervals(alpha)

    def error_covariance(self, subject: Any = None) -> pd.DataFrame:
        """
        Return the fitted covariance of one subject's errors.

        Parameters
        ----------
        subject : label, optional
            One of the fit's subjects. Leave it out if the rows are one series.

        Returns
        -------
        DataFrame
            Labelled by the subject's times, in order; without ``time``, by its rows' labels.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import sm_hetero as smh
        >>> firms = sm.datasets.grunfeld.load_pandas().data
        >>> res = smh.fgls("invest ~ value", firms, correlation=smh.AR1("firm", "year")).fit()
        >>> res.error_covariance("IBM").shape
        (20, 20)
        """
        return error_covariance(self._fit, self._predictor.fitted_variance(None)[1], subject)

    def goodness_of_fit(self) -> HypothesisTest:
        """
        Test whether the rows scatter more than their known variances say.

        Returns
        -------
        HypothesisTest
            Cochran's Q, the chi-square of physics: the weighted sum of squares of the fit without
            any excess. Its note gives I².

        Examples
        --------
        >>> import sm_hetero as smh
        >>> labs = {"g": [9.79, 9.81, 9.86], "se": [0.01, 0.01, 0.02]}
        >>> res = smh.fgls("g ~ 1", labs, variance=smh.KnownVariance("se**2")).fit()
        >>> round(res.goodness_of_fit().statistic, 1)
        10.0
        """
        if self._variance.heterogeneity is None:
            raise HeteroError(
                f"goodness_of_fit() needs known variances, but {self._variance.function!r} takes "
                "them from the residuals. Fit with variance=KnownVariance(v), or use lack_of_fit()."
            )
        return q_test(self._variance.heterogeneity)

    def predict_variance(
        self,
        new: Any = None,
        *,
        transform: bool = True,
        weights: Any = None,
        groups: Any = None,
        z: Any = None,
    ) -> Vector:
        """
        Return the variance of the response at new rows.

        Parameters
        ----------
        new : DataFrame, dict or array_like, optional
            New rows, with the columns that the variance function and the known weights use. By
            default, the rows of the fit.
        transform, weights, groups, z
            As for :meth:`get_prediction`.

        Returns
        -------
        Series or ndarray

        Examples
        --------
        >>> import sm_hetero as smh
        >>> edu = smh.datasets.education().query("State != 'AK'")
        >>> res = smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit()
        >>> res.predict_variance({"Region": [2, 3]}).round().tolist()
        [2360.0, 236.0]
        """
        rows, _, variance = self._rows_to_predict(new, transform, weights, groups, z, mean=False)
        return rows.label(variance, "variance")
