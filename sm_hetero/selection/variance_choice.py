"""Choosing a variance function, by one likelihood on one set of rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.arguments import checked
from sm_hetero.correlation.base import Correlation
from sm_hetero.design.carrier import is_names
from sm_hetero.design.expression import code_for
from sm_hetero.design.grouping import group_parts
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.design.table import FITTED
from sm_hetero.display import Block, Page, ShowsSummary
from sm_hetero.errors import EstimationError, HeteroError, check_option, warn
from sm_hetero.estimation.estimate import choose_correlation, choose_function, fit_sample
from sm_hetero.estimation.failed_weights import collapse_note
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.inference.totals import Totals, information_criterion
from sm_hetero.models.linear import model_of
from sm_hetero.models.results import WLSResults
from sm_hetero.models.summary import convergence_note
from sm_hetero.progress import progress
from sm_hetero.variance.base import LIKELIHOOD_METHODS, VarianceFunction, check_method, input_of
from sm_hetero.variance.constant import Constant
from sm_hetero.variance.constant_power import ConstantPower
from sm_hetero.variance.linear_variance import LinearVariance
from sm_hetero.variance.log_linear import LogLinear
from sm_hetero.variance.power import Power

CONSTANT = "constant"
_COLUMNS = ["method", "k_variance", "llf", "aic", "bic", "delta", "reason"]
_FEW_ROWS = 30  # beyond the coefficients


@dataclass(frozen=True, eq=False, repr=False)
class VarianceSelection(ShowsSummary):
    """
    What :func:`select_variance` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, best first: its ``method``, its parameters beyond the scale
        (``k_variance``), ``llf``, ``aic``, ``bic``, and ``delta``, by how much its criterion is
        worse than the winner's. One that could not be fitted, or whose weights collapsed, has NaN
        and a ``reason``.
    variance : VarianceFunction or None
        The winner; None if it is the constant variance.
    results : RegressionResults
        The winner's fit.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> found = smh.select_variance("Y ~ X1", smh.datasets.education(), ["X1"])
    >>> "ranked by BIC" in found.summary().as_text()
    True
    """

    table: pd.DataFrame
    variance: VarianceFunction | None
    results: WLSResults
    _criterion: str
    _refit: str

    def summary(self) -> Page:
        """Return the ranking, the reason for each candidate left out, and the refit to make."""
        failed = self.table["reason"] != ""
        fitted = self.table[~failed].drop(columns="reason").rename(columns={"k_variance": "k"})
        formats = dict.fromkeys(fitted.columns[2:], "{:.2f}".format) | {"k": "{:.0f}".format}
        title = f"Variance functions, ranked by {self._criterion}"
        notes = [
            f"{name} was not fitted. {why}" for name, why in self.table["reason"][failed].items()
        ]
        notes += map(str, self.results._fit.sample.dropped)
        if self.variance is not None and self.results.df_resid < _FEW_ROWS:
            notes.append(
                "With so few rows an unequal variance often wins by chance, above all by ML. "
                "Unless delta for the constant is large, prefer what is known of the subject."
            )
        notes.append(f"The winner's results take its weights as known. To report it: {self._refit}")
        return Page([Block.of_frame(title, fitted, formats)], notes)


def usual_candidates(
    sample: Sample, groups: Any = None, terms: Iterable[str] | None = None
) -> list[VarianceFunction | None]:
    """Return the functions to try, in some or all of the model's terms. None is the constant."""
    terms = [term for term in (sample.terms if terms is None else terms) if _varies(sample, term)]
    if not terms:
        return [None]
    candidates: list[VarianceFunction | None] = [None, Power(FITTED), *map(LogLinear, terms)]
    if len(terms) > 1:
        candidates.append(LogLinear(" + ".join(terms) if sample.absorbed else None))
    least = _least_values(sample, terms)
    positive = [code for code, value in least.items() if value > 0]
    # With one size, as in a calibration, the variance is a function of it; else of the mean.
    size = next(iter(least)) if len(least) == 1 and min(least.values()) >= 0 else FITTED
    if size in positive:
        candidates.append(Power(size))
    candidates += [LinearVariance(f"I({size}**2)"), ConstantPower(size)]
    parts = [] if groups is None else group_parts(groups, sample.table)
    if parts and all(isinstance(part, str) for part in parts):
        cells = ":".join(f"C({part})" for part in parts)
        logs = [f"np.log({code})" for code in positive] or [f"np.log(abs({size}))"]
        candidates += [LogLinear(f"{cells}:{log}") for log in logs]
    return candidates


def _varies(sample: Sample, term: str) -> bool:
    columns = sample.terms[term]
    return sample.constant is None or (columns.start, columns.stop - 1) != (sample.constant[0],) * 2


def _least_values(sample: Sample, terms: list[str]) -> dict[str, float]:
    """Return the least value of each variable that is the whole source of a numeric term."""
    least = {}
    for term in terms:
        variables = sample.variables_of(term)
        if sample.names[sample.terms[term]] != (term,) or len(variables) != 1:
            continue
        values = np.asarray(sample.table.column(variables[0]))
        if values.dtype.kind in "fiu" and len(np.unique(values)) > 2:
            least[code_for(variables[0], sample.table)] = float(np.nanmin(values))
    return least


def _by_name(
    candidates: Any, grouped: VarianceFunction | None
) -> dict[str, VarianceFunction | None]:
    if isinstance(candidates, (str, VarianceFunction)):
        candidates = [candidates]
    pairs = (
        candidates.items() if isinstance(candidates, Mapping) else ((None, c) for c in candidates)
    )
    functions: dict[str, VarianceFunction | None] = {}
    for name, spec in [*pairs, *([] if grouped is None else [(None, grouped)])]:
        constant = spec is None or (isinstance(spec, str) and spec in (CONSTANT, "1"))
        function = None if constant else choose_function(None, spec)
        name = name or (CONSTANT if function is None else repr(function))
        functions[f"{name} #{len(functions) + 1}" if name in functions else name] = function
    return functions if None in functions.values() else {CONSTANT: None} | functions


def fit_candidate(sample: Sample, function: VarianceFunction | None, method: str = "ml") -> Fit:
    """Fit by likelihood where that is defined; the table's ``method`` says where it was not."""
    try:
        if function is not None:
            check_method(function, method)
    except HeteroError:
        method = "twostep"
    fit = fit_sample(sample, function, Settings(method))
    if note := convergence_note(fit) or collapse_note(fit):
        raise EstimationError(note)
    if len(fit.sample) < len(sample):
        raise EstimationError("It drops rows, so its likelihood cannot be compared.")
    return fit


@checked
def select_variance(
    formula: str,
    data: Any,
    candidates: Any = None,
    groups: Any = None,
    *,
    weights: Any = None,
    criterion: str = "bic",
    subset: Any = None,
    absorb: str | Sequence[str] | None = None,
    correlation: Correlation | None = None,
    method: str = "ml",
) -> VarianceSelection:
    """
    Fit several variance functions, and rank them by their normal likelihood.

    All are fitted on the rows that are complete for every one. A function that has no maximum
    likelihood estimate is judged at its two-step one, which can only count against it. A candidate
    that cannot be fitted, or whose weights collapse on a row, is listed with the reason; if it is
    one of yours and the constant variance wins, you are warned.

    Parameters
    ----------
    formula, data, weights, subset, absorb
        As for :func:`fgls`.
    candidates : list or dict, optional
        Variance functions or formulas, with names if a dict. By default: a power of the fitted
        mean; log-linear in each term and in all; and the two-component forms
        :class:`LinearVariance` and :class:`ConstantPower`. These two are in the fitted mean,
        unless the model has one numeric variable that is never negative. They are then in that,
        and so is a further :class:`Power`. The constant variance is always among them.
    groups : str, list of str or array_like, optional
        Adds the candidate ``Groups(groups)``. If the groups are given by name, the default
        candidates also gain a power by group, of each numeric variable that is positive.
    criterion : {"bic", "aic"}
        What to rank by.
    correlation : AR1, Exchangeable, Unstructured or Toeplitz, optional
        Every candidate, the constant too, is fitted with this correlation.
    method : {"ml", "reml"}
        The likelihood. Under ``"reml"``, ``llf`` is the restricted one, and BIC counts the rows
        less the coefficients, as nlme's does. It is the better choice with few rows.

    Returns
    -------
    VarianceSelection
        With the ``table``, the winning ``variance`` function and its ``results``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education().query("State != 'AK'")
    >>> smh.select_variance("Y ~ X1+X2+X3", edu, groups="Region").variance
    Groups('Region')
    """
    check_option("criterion", criterion, ("bic", "aic"))
    check_option("method", method, LIKELIHOOD_METHODS)
    correlation = choose_correlation(correlation)
    constant = None if correlation is None else Constant()
    # This settles what a dot stands for, and makes a fault in the groups an error of its own.
    grouped = None if groups is None else choose_function(groups, None)
    reads = None if grouped is None else input_of(grouped)
    given = {"correlation": correlation, "weights": weights, "subset": subset, "absorb": absorb}
    read = partial(
        from_formula,
        data=data,
        correlation=correlation,
        weights=weights,
        subset=subset,
        absorb=absorb,
    )
    base = read(formula, variance=reads)
    formula = str(base.formula)
    plain = base if reads is None else read(formula)
    # The usual candidates use no other columns, so they can share one reading of the regressors.
    shares = candidates is None and len(base) == len(plain)
    functions = _by_name(
        usual_candidates(plain, reads and reads.spec) if candidates is None else candidates, grouped
    )
    samples, fits, reasons = {}, {}, {}
    for name, function in functions.items():
        try:
            function = function or constant
            needs = None if function is None else input_of(function)
            if not shares:
                samples[name] = read(formula, variance=needs)
            else:
                samples[name] = base if function is grouped else base.with_variance(needs)
        except HeteroError as error:
            reasons[name] = str(error)
    positions = (sample.table.positions for sample in samples.values())
    shared = reduce(lambda a, b: np.sort(a[np.isin(a, b)]), positions)
    for name, sample in progress(samples.items(), "variance functions", "fit"):
        if len(shared) < len(sample):
            rows = np.searchsorted(sample.table.positions, shared)
            sample = sample.take(rows, "a value missing for another candidate")
        try:
            fits[name] = fit_candidate(sample, functions[name] or constant, method)
        except HeteroError as error:
            if functions[name] is None:
                raise
            reasons[name] = str(error)
    counts_scale = any(fit.whitener.is_absolute for fit in fits.values())
    table = pd.DataFrame(
        [_row(fit, method, counts_scale) for fit in fits.values()], list(fits), _COLUMNS
    )
    table = table.sort_values(criterion, kind="stable")
    table["delta"], winner = table[criterion] - table[criterion].min(), table.index[0]
    table = table.reindex([*table.index, *reasons]).rename_axis("variance")
    table["reason"] = [reasons.get(name, "") for name in table.index]
    # A default that fails, as many do where the variance is constant, was not asked for.
    lost = [n for n in reasons if candidates is not None or functions[n] is grouped]
    if lost and functions[winner] is None:
        notes = " ".join(f"{name} was not fitted. {reasons[name]}" for name in lost)
        warn(f"The constant variance won, but not against every candidate. {notes}")
    model = model_of(fits[winner].sample, functions[winner] or constant)
    results = model._results(fits[winner], "nonrobust", None, None)
    ranked_by = criterion.upper() + (" (REML)" if method == "reml" else "")
    refit = _recommended_call(fits[winner], formula, functions[winner], given)
    return VarianceSelection(table, functions[winner], results, ranked_by, refit)


def _row(fit: Fit, method: str, counts_scale: bool) -> dict[str, Any]:
    totals = Totals(fit)
    llf, nobs = (totals.llf_reml, fit.df_resid) if method == "reml" else (totals.llf, fit.nobs)
    count = fit.solution.rank + totals.variance_params
    count += counts_scale and not totals.fixed_scale  # it tells only beside a scale that is known
    return {
        "method": fit.variance.settings.method if fit.variance else method,
        "k_variance": fit.variance.beyond_scale if fit.variance else 0,
        "llf": llf,
        **{name: information_criterion(name, llf, nobs, count) for name in ("aic", "bic")},
    }


def _recommended_call(
    fit: Fit, formula: str, function: VarianceFunction | None, given: dict[str, Any]
) -> str:
    """Write the fit that the manual recommends for the winner."""
    arguments = {"variance": function, **given}
    codes = [f"{name}={_code(name, v)}" for name, v in arguments.items() if v is not None]
    builder, how = "fgls", "'loo', cov_type='HC-FGLS'"
    if fit.variance is None:
        builder, how = "ols" if given["weights"] is None else "wls", "cov_type='HC3'"
    elif fit.whitener.is_absolute:
        how = "'reml', cov_type='knapp-hartung'" if fit.weights_estimated else ""
    elif fit.variance.settings.method not in LIKELIHOOD_METHODS:
        how = "cov_type='HC-FGLS'"
    elif fit.correlation:
        how = "'reml', cov_type='kenward-roger'"
    return f"smh.{builder}({', '.join([repr(formula), 'data', *codes])}).fit({how})"


def _code(name: str, value: Any) -> str:
    """Write an argument as code; as its own name if it holds values, or is of the user's class."""
    if is_names(value):
        return repr(value)
    if isinstance(value, (VarianceFunction, Correlation)):
        specs = (
            [value.subject, value.time]
            if isinstance(value, Correlation)
            else [input_of(value).spec]
        )
        is_ours = type(value).__module__.startswith("sm_hetero.")
        if is_ours and all(spec is None or is_names(spec) for spec in specs):
            return f"smh.{value!r}"
    return name
