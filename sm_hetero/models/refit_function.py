"""``refit`` as a function, which also takes statsmodels' own results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import Adapter, adapt
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import plain_covariance
from sm_hetero.models import covariances
from sm_hetero.models.linear import model_of
from sm_hetero.models.refit import Changes
from sm_hetero.models.results import WLSResults

if TYPE_CHECKING:
    from typing_extensions import Unpack


@checked
def refit(
    res: RegressionResults,
    formula: str | None = None,
    *,
    drop: Any = None,
    **changes: Unpack[Changes],
) -> WLSResults:
    """
    Fit again with some arguments changed, as R's ``update()`` does.

    Parameters
    ----------
    res : RegressionResults
        A fit by this package, or by statsmodels' OLS or WLS.
    formula, drop, **changes
        As for :meth:`WLSResults.refit`.

    Returns
    -------
    OLSResults, WLSResults or FGLSResults

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import sm_hetero as smh
    >>> plain = smf.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> smh.refit(plain, drop=48, groups="Region").params.round(3).tolist()
    [-316.024, 0.062, 0.874, 0.029]
    """
    ours = res if isinstance(res, WLSResults) else _adopted(adapt(res))
    return ours.refit(formula, drop=drop, **changes)


def _adopted(adapter: Adapter) -> WLSResults:
    """Return our results of the same rows, weights and covariance, for a refit to start from."""
    res, name = adapter.results, adapter.cov_type
    fit = Fit(adapter.sample_to_refit, adapter.fit.whitener, adapter.fit.solution)
    covariance, keywords = plain_covariance(fit, fit.scale, name), {}
    if name != "nonrobust":
        given = covariances.keywords_for(name, res.cov_kwds)
        if res.cov_kwds.get("adjust_df") is False and "groups" in given:
            given["df_correction"] = False
        keywords = covariances.read_keywords(name, given, fit.sample.table)
    model = model_of(fit.sample)
    covariance = replace(covariance, use_t=bool(res.use_t))
    return model._results_class(model._solved_as(fit), fit, covariance, keywords)
