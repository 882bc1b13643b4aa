"""Whether the mean has the right form: Ramsey's RESET."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.errors import EstimationError, HeteroError, check_count, listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.cov_types import covariance_of
from sm_hetero.inference.significance import HypothesisTest, f_test, with_working
from sm_hetero.limits import ADDED_CELLS
from sm_hetero.linalg.qr import Array

# A column is new to a model if the regressors leave more than this share of its length.
_NEW = 1e-9


@checked
def ramsey_reset(res: RegressionResults, powers: Any = (2, 3)) -> HypothesisTest:
    """
    Test the form of the mean, by adding powers of the fitted values to the model.

    The larger model keeps the fit's weights, and is tested under the fit's own ``cov_type``. With
    the default one, this is the textbooks' F test. With a robust one it is a Wald test, which
    rejects too often in a small sample.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.
    powers : int or sequence of int
        The powers to add, each 2 or more. One number adds that power alone. If a lower power
        is skipped, the result differs from R's ``resettest``, which centres the values first.

    Returns
    -------
    HypothesisTest
        Its ``table`` has the ``df`` and ``ssr`` of the model with and without the powers.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> round(smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit().ramsey_reset().pvalue, 3)
    0.099
    """
    powers = list(powers) if pd.api.types.is_list_like(powers) else [powers]
    for power in powers:
        check_count("Each of powers", power, least=2)
    if not powers:
        raise HeteroError("powers is empty. Give at least one, such as powers=(2, 3).")
    adapter, powers = adapt(res), sorted(set(map(int, powers)))
    return reset_test(adapter.view.fit, powers, adapter.cov_type, adapter.keywords)


def reset_test(
    fit: Fit, powers: list[int], cov_type: str, keywords: dict[str, Any]
) -> HypothesisTest:
    """Test some powers of the fitted values, under a covariance type and its keywords."""
    ADDED_CELLS.check(len(fit.sample) * len(powers), "powers")
    larger = with_columns(fit, _powers_of_fitted(fit, powers))
    added = larger.solution.rank - fit.solution.rank
    if not added:
        raise EstimationError(
            "The powers of the fitted values add nothing: the model already has a mean for each "
            "distinct row, as one with only factors does."
        )
    if larger.df_resid < 1:
        raise EstimationError(f"{len(fit.sample)} rows are too few to add {added} columns.")
    covariance = covariance_of(larger, cov_type, **keywords)
    solution = larger.solution
    wald = covariance.wald(solution.root[-added:], solution.params[-added:], "RESET")
    if wald.warning:
        warn(wald.warning)
    name = "Ramsey's RESET" if cov_type == "nonrobust" else f"Ramsey's RESET ({cov_type})"
    null = f"the fitted values to the power {listing(powers)} add nothing to the model"
    as_known = fit.weights_estimated and cov_type == "nonrobust"
    note = "It takes the estimated weights as known." if as_known else ""
    test = f_test(name, null, wald.fvalue, (added, wald.df), note)
    columns = {"df": [fit.df_resid, larger.df_resid], "ssr": [fit.solution.ssr, solution.ssr]}
    return with_working(test, partial(pd.DataFrame, columns, ["the model", "with the powers"]))


def _powers_of_fitted(fit: Fit, powers: list[int]) -> Array:
    # Centring saves digits, and spans the same space if no lower power is missing.
    complete = fit.sample.has_constant and powers == list(range(2, len(powers) + 2))
    size = np.abs(fit.fitted).max()
    values = fit.fitted - fit.fitted.mean() if complete else fit.fitted
    if np.abs(values).max() <= 1e-13 * size:
        return np.empty((len(values), 0))
    return (values / np.abs(values).max())[:, None] ** np.array(powers)


def new_directions(fit: Fit, columns: Array, basis: Array | None = None) -> Array:
    """Return orthonormal columns for what some whitened ones add to a model."""
    basis, found = fit.basis() if basis is None else basis, np.empty((len(columns), 0))
    for column in columns.T:
        rest = column
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = fit.projection.without_effects(rest)
            rest = rest - basis @ (rest @ basis) - found @ (rest @ found)
        if (length := np.linalg.norm(rest)) > _NEW * np.linalg.norm(column):
            found = np.column_stack([found, rest / length])
    return found


def with_columns(fit: Fit, columns: Array) -> Fit:
    """Solve again at the same weights, with whatever is new in some columns put last."""
    added = fit.whitener.unwhiten(new_directions(fit, fit.whitener.whiten(columns)))
    x = np.asfortranarray(np.column_stack([fit.sample.x, added]))
    names = (*fit.sample.names, *(f"added {j + 1}" for j in range(added.shape[1])))
    sample = replace(fit.sample, x=x, names=names)
    return fit.with_mean(sample).with_variance(fit.variance)
