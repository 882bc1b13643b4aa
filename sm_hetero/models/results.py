"""The results of OLS and WLS, on which those of FGLS build."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import wraps
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, TypeVar

import numpy as np
from statsmodels.regression import linear_model

from sm_hetero.arguments import checked
from sm_hetero.display import Page
from sm_hetero.estimation.absent_rows import without_rows
from sm_hetero.inference.bootstrap import BootstrapResults, clusters_of, wild_bootstrap
from sm_hetero.inference.covariance import RuleWithoutData
from sm_hetero.models import covariances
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
