"""How well a model predicts rows that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.design.covariates import with_constant
from sm_hetero.design.expression import bind_all
from sm_hetero.design.formula import parse_model
from sm_hetero.design.frames import unknown_column
from sm_hetero.design.mask import refuse_unusable, single_column
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.held_out_limits import HeldOutLimits, misses
from sm_hetero.diagnostics.splits import read_splits
from sm_hetero.display import Block, Page, ShowsSummary, number
from sm_hetero.errors import DataError, HeteroError, counted, named, warn
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.estimation.fit import Fit, Settings
from sm_hetero.estimation.predict import mean_at
from sm_hetero.inference.totals import ratio
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.system import System
from sm_hetero.progress import progress_bar
from sm_hetero.variance.base import VarianceFunction
from sm_hetero.variance.groups import GroupError

MAX_GROUP_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(ShowsSummary):
    """
    What :func:`cross_validate` returns. Errors are in the response's units, and not weighted.

    Attributes
    ----------
    sspe : float
        The sum of squared prediction errors.
    rmse : float
        The root of their mean.
    rsquared : float
        One less ``sspe`` over the tested rows' total sum of squares. Near or below 0, the model
        predicts no better than the mean.
    table : DataFrame
        A row for each prediction, in the data's order: its ``fold``, and the ``observed`` and
        ``predicted`` values. A row that is never tested is absent; one tested twice is there twice.
        With ``alpha``, also its ``lower`` and ``upper`` limits and its ``group``.
    alpha : float or None
        One less the level of the prediction intervals, if any were judged.
    coverage, below, above : float
        With ``alpha``, the shares of observations within, below and above their limits.
    width : float
        The mean width of those intervals.
    by_group : DataFrame
        Those four, and ``nobs``, for each group.
    notes : tuple of str
        What had to be done about levels or groups that a training fold lacked.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    alpha: float | None = None

    @property
    def sspe(self) -> float:
        """The sum of squared prediction errors."""
        return float(((self.table["observed"] - self.table["predicted"].to_numpy()) ** 2).sum())

    @property
    def rmse(self) -> float:
        """The root mean squared prediction error."""
        return float(np.sqrt(self.sspe / len(self.table)))

    @property
    def rsquared(self) -> float:
        """The share of the total sum of squares that is predicted."""
        return 1 - ratio(self.sspe, self.table["observed"].var(ddof=0) * len(self.table))

    @property
    def _misses(self) -> pd.DataFrame:
        if self.alpha is None:
            raise HeteroError("No intervals were asked for. Call cross_validate(..., alpha=0.05).")
        return misses(self.table)

    @property
    def coverage(self) -> float:
        """The share of the observations that lie within their limits."""
        return float(self._misses["coverage"].mean())

    @property
    def below(self) -> float:
        """The share that lie below their lower limit."""
        return float(self._misses["below"].mean())

    @property
    def above(self) -> float:
        """The share that lie above their upper limit."""
        return float(self._misses["above"].mean())

    @property
    def width(self) -> float:
        """The mean width of the intervals."""
        return float(self._misses["width"].mean())

    @property
    def by_group(self) -> pd.DataFrame:
        """The coverage, each tail and the width in each group."""
        groups = self._misses.groupby("group", observed=True)
        return groups.size().to_frame("nobs").join(groups.mean())

    def _interval_block(self, alpha: float) -> Block:
        title, groups = f"{100 * (1 - alpha):g}% prediction intervals", self.by_group
        overall = [groups["nobs"].sum(), self.coverage, self.below, self.above, self.width]
        if len(groups) > MAX_GROUP_ROWS:
            title += f"; the {MAX_GROUP_ROWS} worst of {len(groups):,} groups"
            groups = groups.nsmallest(MAX_GROUP_ROWS, "coverage")
        shown = pd.concat([pd.DataFrame([overall], ["overall"], groups.columns), groups])
        shares = dict.fromkeys(["coverage", "below", "above"], "{:.1%}".format)
        return Block.of_frame(title, shown, {**shares})

    def summary(self) -> Page:
        """
        Show the measures and the notes.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import sm_hetero as smh
        >>> outcome = smh.ols("Y ~ X1", smh.datasets.education()).fit().cross_validate(rng=0)
        >>> latex = outcome.summary().as_latex()
        """
        left = [("Rows:", f"{len(self.table)}"), ("Folds:", f"{self.table['fold'].nunique()}")]
        right = [("SSPE:", number(self.sspe)), ("RMSE:", number(self.rmse))]
        right.append(("R-squared (out of sample):", f"{self.rsquared:.3f}"))
        intervals = [self._interval_block(self.alpha)] if self.alpha else []
        return Page([Block.of_pairs("Cross-validation", left, right), *intervals], self.notes)


@runtime_checkable
class Search(Protocol):
    """What a search among terms returns: its chosen fit, and a validation that searches again."""

    results: RegressionResults

    def cross_validate(
        self, folds: Any, rng: Any, *, groups: Any, alpha: float | None, errors: str, by: Any
    ) -> CrossValidation:
        """Repeat the search in each fold."""


class Folds:
    """Fits each fold's training rows, and counts the fits and predictions that need a note."""

    def __init__(self, function: VarianceFunction | None, settings: Settings | None = None) -> None:
        self._function, self._settings = function, settings
        self._thin = self._unconverged = self._unseen = self._unbounded = 0
        self._unseen_terms: dict[str, None] = {}

    def fit(self, sample: Sample) -> Fit:
        """Fit training rows, less those of any group that has become too small."""
        while True:
            try:
                fit = fit_sample(sample, self._function, self._settings)
            except GroupError as error:
                if error.rows.all():
                    raise
                self._thin += 1
                sample = sample.take(np.flatnonzero(~error.rows))
            else:
                self._unconverged += fit.variance is not None and not fit.variance.converged
                return fit

    def _predict(self, fit: Fit, x: Array) -> Array:
        """Predict; where a row's level was never seen, from the model without that term."""
        sample, solution, train = fit.sample, fit.solution, fit.sample.x
        predicted, lost = x @ solution.params, solution.broken_relations(x)
        if not lost.any():
            return predicted
        self._unseen += int(lost.any(axis=1).sum())
        owner = [term for term, span in sample.terms.items() for _ in range(span.start, span.stop)]
        culprits = np.array([owner[np.flatnonzero(vector)[-1]] for vector in solution.null.T])
        for pattern in np.unique(lost[lost.any(axis=1)], axis=0):
            rows, kept = (lost == pattern).all(axis=1), ~np.isin(owner, culprits[pattern])
            self._unseen_terms |= dict.fromkeys(culprits[pattern].tolist())
            extend = with_constant if sample.has_constant else np.asarray
            params = (
                fit.whitener.applied_to(System(extend(train[:, kept]), sample.y, None))
                .solve()
                .params
            )
            predicted[rows] = extend(x[rows][:, kept]) @ params
        return predicted

    def run(
        self,
        sample: Sample,
        folds: Any,
        rng: Any,
        groups: Any,
        limits: HeldOutLimits | None,
        choose: Callable[[Array], Sample] | None = None,
    ) -> CrossValidation:
        """Validate; ``choose`` gives the model to use, from the training rows' positions."""
        splits, count = read_splits(sample, folds, rng, groups)
        outcomes, ends = [], []
        with progress_bar("cross-validation", count, "fold") as bar:
            for fold, (train, test) in enumerate(splits, 1):
                try:
                    model = sample if choose is None else choose(train)
                    fit = self.fit(model.take(train))
                    predicted = self._predict(fit, model.x[test])
                    ends += [limits.at(fit, model, test)] if limits else []
                except HeteroError as error:
                    raise HeteroError(f"Without the rows of fold {fold}: {error}") from error
                outcomes.append((test, np.full(len(test), fold), predicted))
                bar.update()
        rows, numbers, predicted = map(np.concatenate, zip(*outcomes, strict=True))
        columns = {"fold": numbers, "observed": sample.y[rows], "predicted": predicted}
        if limits:
            lower, upper = np.hstack(ends)
            self._unbounded = int(np.isnan(lower).sum())
            if self._unbounded == len(rows):
                raise HeteroError(
                    "No held-out row has an interval, since the training folds lack its level or "
                    "its group's variance. Use folds that divide each group, or leave out alpha=."
                )
            columns |= {"lower": lower, "upper": upper, "group": limits.labels(rows, predicted)}
        notes = self._notes()
        for note in notes:
            warn(note)
        table = pd.DataFrame(columns, sample.index[rows]).iloc[np.argsort(rows, kind="stable")]
        return CrossValidation(table, notes, limits.alpha if limits else None)

    def _notes(self) -> tuple[str, ...]:
        notes = {
            f"For {counted(self._unseen, 'row')}, the training fold lacked the level: predicted "
            f"from the model without the {named('term', self._unseen_terms)}.": self._unseen,
            f"In {counted(self._thin, 'fit')}, a group had too few training rows for a variance: "
            "those rows were left out of that fit.": self._thin,
            f"In {counted(self._unconverged, 'fit')}, the variance function did not converge: the "
            "last iteration was used.": self._unconverged,
            f"For {counted(self._unbounded, 'row')}, the training fold could give no interval, as "
            "when it lacks the level or the group: the coverage is of the rest.": self._unbounded,
        }
        return tuple(note for note, count in notes.items() if count)


@checked
def cross_validate(
    res: RegressionResults | Search,
    folds: Any = 10,
    rng: Any = None,
    *,
    groups: Any = None,
    alpha: float | None = None,
    errors: str = "normal",
    by: Any = None,
) -> CrossValidation:
    """
    Predict each fold from a fit to the others.

    An FGLS model's weights are estimated again in each fold. A row whose level the training rows
    lack is predicted from the model without that term, with a warning.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. Or what :func:`stepwise` or
        :func:`best_subsets` returned, whose whole search is then repeated in each fold.
    folds : int, float, str, array_like, list of pairs or splitter
        How to divide the rows:

        - A whole number is the number of random folds.
        - A share between 0 and 1 is held out once, at random, rounded up to whole rows.
        - A column, or a label for each row, gives each row's fold.
        - ``(train, test)`` pairs hold row positions, boolean masks or pandas indexes. Positions
          count the rows of the data, as ``iloc`` does, and rows that the fit left out are passed
          over. Positions that run over exactly as many rows as the fit used count those rows.
        - A scikit-learn splitter, such as ``TimeSeriesSplit()``, divides the fit's rows.
    rng : int or numpy.random.Generator, optional
        The seed or the generator of the random folds.
    groups : str, list of str or array_like, optional
        Groups of rows that random folds must keep together, such as the years of one firm. A
        splitter receives them as its ``groups``. Under ``correlation=``, random folds keep the
        subjects together by default.
    alpha : float, optional
        If given, judge the prediction intervals of this level too, under the result's ``cov_type``.
    errors : {"normal", "empirical"}
        Where their limits come from, as in ``get_prediction``.
    by : str, list of str or array_like, optional
        The groups to judge them in. By default, those of a grouped FGLS fit, or else the thirds of
        the predicted values.

    Returns
    -------
    CrossValidation
        With ``sspe``, ``rmse``, ``rsquared`` and the DataFrame ``table``. With ``alpha``, also
        ``coverage``, ``below``, ``above``, ``width`` and the DataFrame ``by_group``.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> res = smh.ols("Y ~ X1+X2+X3", smh.datasets.education()).fit()
    >>> round(smh.cross_validate(res, folds=50).sspe, 2)  # one row a fold gives PRESS
    106448.37
    >>> len(smh.cross_validate(res, 0.2, rng=0).table)
    10
    """
    if isinstance(res, Search):
        return res.cross_validate(folds, rng, groups=groups, alpha=alpha, errors=errors, by=by)
    fit = adapt(res).fit.with_dummies("cross_validate()")
    runner = Folds(fit.variance.function, fit.variance.settings) if fit.variance else Folds(None)
    limits = HeldOutLimits.read(lambda: res, alpha, errors, by)
    return runner.run(fit.sample, folds, rng, groups, limits)


@checked
def sspe(res: RegressionResults | Search, validation_data: Any) -> float:
    """
    Return the sum of squared prediction errors on other data, not weighted.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'; or a selection, for its chosen model.
    validation_data : DataFrame, dict or tuple
        Rows with the response and the regressors; for a model on arrays, ``(endog, exog)``.
        Rows with a missing value are left out, with a warning.

    Returns
    -------
    float

    Examples
    --------
    >>> import sm_hetero as smh
    >>> edu = smh.datasets.education()
    >>> round(smh.sspe(smh.ols("Y ~ X1", edu[::2]).fit(), edu[1::2]))
    89177
    """
    res = res.results if isinstance(res, Search) else res
    fit = adapt(res).fit
    sample = fit.sample
    if isinstance(validation_data, tuple):
        new = NewRows.read(sample, validation_data[1], transform=False)
        observed = np.asarray(new.table.align(validation_data[0], "endog"), dtype=float).ravel()
        table, predicted = new.table, mean_at(sample, new, fit.solution.coefficients)
    elif sample.formula is None:
        raise HeteroError("For a model on arrays, pass validation_data=(endog, exog).")
    else:
        table, source = Table.open(validation_data), sample.response_source
        if source is None:
            codes = [str(parse_model(sample.formula).response)]
            source = bind_all(codes, sample.table)[0][0].learn(sample.table)[0]
        value = source.evaluate(table)
        refuse_unusable(source.name, value, table)
        observed = single_column(source.name, value)
        if sample.recipe is None:
            # statsmodels would put the fit's own arrays beside the new rows, by position.
            for name in parse_model(sample.formula).variables:
                if name not in table and name in sample.table.adopt([name]):
                    raise unknown_column(name, table.frame)
            predicted = _statsmodels_prediction(res, table)
        else:
            new = NewRows(sample.recipe.matrix(table), table, labelled=True)
            predicted = mean_at(sample, new, fit.solution.coefficients)
    errors = observed - predicted
    if (gaps := np.isnan(errors)).all():
        raise DataError("The validation data have no complete row.")
    if gaps.any():
        warn(f"SSPE leaves out {table.name_rows(gaps)}, where a value is missing.")
    return float(np.nansum(errors**2))


def _statsmodels_prediction(res: RegressionResults, table: Table) -> Array:
    try:
        return np.asarray(res.predict(table.frame.reset_index(drop=True)))
    except Exception as error:  # whichever formula engine's
        cause = error.__cause__ or error
        raise DataError(f"statsmodels cannot predict the validation data: {cause}") from error
