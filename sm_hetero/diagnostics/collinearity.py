"""How far the regressors repeat one another."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.covariates import with_constant
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.errors import HeteroError, named, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array, r_factor, triangularize
from sm_hetero.linalg.rows import total_ss
from sm_hetero.linalg.solve import column_norms, solve_r
from sm_hetero.linalg.system import System


def spell_relations(fit: Fit) -> list[str]:
    """Write each exact relation among the regressors, as in ``x2 = 5 + 0.5·x1``."""
    sample, relations = fit.sample, []
    constant, level = sample.constant or (None, 1.0)
    for vector in fit.solution.null.T:
        *others, last = np.flatnonzero(vector)
        text = ""
        for j in others:
            weight = -vector[j] * (level if j == constant else 1)
            size = f"{abs(weight):.6g}"
            piece = size if j == constant else f"{size}·{sample.names[j]}".removeprefix("1·")
            sign = "-" if weight < 0 else "+"
            text += f" {sign} {piece}" if text else f"{sign.strip('+')}{piece}"
        relations.append(f"{sample.names[last]} = {text or '0'}")
    return relations


def collinearity_note(fit: Fit) -> str:
    """Describe the exact collinearity of a fit; empty if there is none."""
    if not fit.solution.null.size:
        return ""
    relations = spell_relations(fit)
    more = f"; and {len(relations) - 5} more" if len(relations) > 5 else ""
    more += ", apart from the absorbed effects" if fit.sample.absorbed else ""
    return (
        f"The regressors are exactly collinear: {'; '.join(relations[:5])}{more}. The data cannot "
        "tell their effects apart, so the coefficients are the minimum-norm solution. Drop a term."
    )


def _r_with_constant(fit: Fit) -> Array:
    system = fit.whitener.applied_to(System(with_constant(fit.sample.x), fit.sample.y, None))
    return r_factor(system.x, system.y, system.weights)


def inflation_factors(fit: Fit, within: bool = False) -> tuple[dict[str, tuple[int, float]], Array]:
    """
    Return each term's df and generalized VIF, and each column's centred sum of squares.

    With ``within``, only what any absorbed effects leave of the columns counts.
    """
    sample = fit.sample
    constant = sample.constant and sample.constant[0]
    if constant == 0:
        r, shift = fit.solution.r, 0
    else:
        r, shift = _r_with_constant(fit), 1
    solution, centred, spare = solve_r(r), r[1:, :-1], -1
    root, null = solution.root, solution.null
    if shift and null[0].any():
        # The constant that was added repeats one that the columns hold: set that relation aside.
        spare = np.flatnonzero(null[:, np.flatnonzero(null[0])[0]])[-1]
        rest = solve_r(triangularize(np.delete(r, spare, axis=1)))
        root, null = (np.insert(part, spare, 0, axis=0) for part in (rest.root, rest.null))
    if sample.absorbed:  # the effects inflate each slope's variance too
        centred = np.insert(fit.solution.r[:, :-1], 0, 0, axis=1) if within else centred
        root, null = (np.insert(p, 0, 0, axis=0) for p in (fit.solution.root, fit.solution.null))
    factors = {}
    for term, span in sample.terms.items():
        columns = [j + shift for j in range(span.start, span.stop) if j != constant]
        columns = [j for j in columns if j != spare]
        if columns and null[columns].any():
            factors[term] = len(columns), np.inf
        elif columns:
            blocks = (centred[:, columns], root[columns].T)
            logs = (np.log(np.abs(triangularize(b).diagonal())).sum() for b in blocks)
            factors[term] = len(columns), float(np.exp(2 * sum(logs)))
    return factors, column_norms(centred)[shift:] ** 2


@checked
def vif_table(res: RegressionResults) -> pd.DataFrame:
    """
    Give each term's variance inflation factor, beside what it inflates.

    The columns are always centred, and whitened as in the fit. A term of several columns gets Fox
    and Monette's generalized factor, which does not depend on its coding. A factor over 10 is the
    usual sign of severe collinearity; for such a term, compare ``vif ** (1 / df)``.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    DataFrame
        A row for each term: ``df`` and ``vif``; and for a term of one column, the regressor's
        ``sd`` and its ``coef``, ``se`` and ``t``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1 + X3 + C(Region)", smh.datasets.education()).fit()
    >>> res.vif_table()["df"].to_dict()
    {'C(Region)': 3, 'X1': 1, 'X3': 1}
    """
    fit = adapt(res).fit
    factors, squares = inflation_factors(fit)
    if not factors:
        raise HeteroError("The model has no regressor beside the constant, so it has no VIF.")
    if infinite := [term for term, (_, vif) in factors.items() if np.isinf(vif)]:
        warn(f"The VIF is infinite for {named('term', infinite)}, which repeat other columns.")
    weights = fit.whitener.precisions
    if fit.correlation:  # the sd describes the column, and not its mixed rows
        squares = np.array([total_ss(column, weights, True) for column in fit.sample.x.T])
    mean_weight = 1.0 if weights is None else weights.mean()
    sd = np.sqrt(squares / mean_weight / (len(fit.sample) - 1))
    details = np.column_stack([sd, res.params, res.bse, res.tvalues])
    rows = []
    for term, (df, vif) in factors.items():
        span = fit.sample.terms[term]
        single = span.stop - span.start == 1
        rows.append([df, vif, *(details[span.start] if single else [np.nan] * 4)])
    columns = ["df", "vif", "sd", "coef", "se", "t"]
    return pd.DataFrame(rows, pd.Index(factors, name="term"), columns)


@checked
def condition_table(res: RegressionResults) -> pd.DataFrame:
    """
    Give Belsley's condition indices and variance proportions.

    The columns are scaled to unit length and not centred. A row with an index over 30 and two or
    more proportions over 0.5 shows which coefficients a near dependence harms.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'.

    Returns
    -------
    DataFrame
        A row for each singular value: ``eigenvalue``, ``condition_index``, and for each
        coefficient the share of its variance that the row accounts for.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> smh.ols("Y ~ X1", smh.datasets.education()).fit().condition_table().columns.tolist()
    ['eigenvalue', 'condition_index', 'Intercept', 'X1']
    """
    fit = adapt(res).fit.with_dummies("condition_table()")
    r = fit.solution.r[:-1, :-1]
    norms = column_norms(r)
    _, values, vectors = np.linalg.svd(r / np.where(norms > 0, norms, 1))
    values = np.maximum(values, values[0] * 1e-17)  # an exact dependence is a huge index
    shares = (vectors / values[:, None]) ** 2
    table = np.column_stack([values**2, values[0] / values, shares / shares.sum(axis=0)])
    index = pd.RangeIndex(1, len(values) + 1, name="dimension")
    return pd.DataFrame(table, index, ["eigenvalue", "condition_index", *fit.sample.names])
