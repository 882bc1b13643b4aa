"""Whether the spread is unequal, and which variance function then describes it best."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from sm_hetero.design.carrier import is_names
from sm_hetero.design.table import FITTED
from sm_hetero.diagnostics.group_tests import group_variance_test
from sm_hetero.diagnostics.spread import Auxiliary, breusch_pagan
from sm_hetero.diagnostics.tied_residuals import NEEDS_NORMAL, SKEWED, Sizes, level_caution
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import EstimationError, HeteroError
from sm_hetero.inference.significance import HypothesisTest, chi2_test, describe_statistic
from sm_hetero.progress import progress
from sm_hetero.report.dependence import Correlations, lasting_inflation
from sm_hetero.report.forms import Design, has_three_values
from sm_hetero.report.rows import GROSS_LEVEL
from sm_hetero.report.trial import Trial
from sm_hetero.selection.variance_choice import usual_candidates
from sm_hetero.variance.base import VarianceFunction, input_of
from sm_hetero.variance.groups import Groups
from sm_hetero.variance.power import Power

LEVEL = 0.035
STRONG_EVIDENCE = 2 * np.log(10)  # in BIC: odds of ten to one
LEAST_GAIN = 0.01  # in deviance a row; a remedy that gains less is too slight to matter
MOST_TERMS = 3  # that the variance is tried as a function of, one at a time
SHORTEST_SERIES = 100  # in which the manual recommends a variance function
GROUPS = "groups"
KNOWN = "the known variances"


@dataclass(frozen=True, eq=False)
class SpreadTests:
    """The tests for unequal spread on one fit."""

    trial: Trial

    @cached_property
    def tests(self) -> dict[str, HypothesisTest]:
        """Those that apply, by what they test against."""
        view, groups = self.trial.view, self.trial.groups
        slopes = view.fit.solution.rank - view.fit.sample.has_constant
        runs: dict[str, Callable[[], HypothesisTest]] = {}
        if self.trial.freed:
            runs[KNOWN] = lambda: chi2_test("Q", "", view.fit.solution.ssr, view.fit.df_resid)
        if slopes > 1:
            runs["the regressors"] = lambda: breusch_pagan(view)
        if slopes > 0 and level_caution(view, [FITTED]) is not SKEWED:
            runs["the fitted values"] = lambda: breusch_pagan(view, "_fitted")
            runs["the fitted values and their squares"] = lambda: _by_ranks(view)
        if groups is not None and len(groups) > 1:
            runs[GROUPS] = lambda: group_variance_test(view, groups)
        tests = {}
        for subject, run in runs.items():
            with suppress(EstimationError):
                tests[subject] = run()
        return {subject: t for subject, t in tests.items() if NEEDS_NORMAL not in t._cautions}

    @property
    def show_excess(self) -> bool:
        """Whether the rows scatter more than their known variances allow."""
        return KNOWN in self.tests and self.tests[KNOWN].pvalue < LEVEL

    def describe(self, subject: str) -> str:
        """Give one test's figures."""
        test, groups = self.tests[subject], self.trial.groups
        against = groups.name if groups and subject == GROUPS else subject
        figures = describe_statistic(test.statistic, test.df, test.pvalue)
        return f"{test.name.partition(' (')[0]} on {against}: {figures}"

    def pvalue(self, inflation: float = 1.0) -> float:
        """Return the least p-value, allowing for the number of tests and for dependent rows."""
        of_squares = (inflation + 1 / inflation) / 2  # squares are correlated as r² is
        pvalues = {subject: _deflated(test, of_squares) for subject, test in self.tests.items()}
        # The user's groups get half of the level, and the other tests share the rest.
        asked = [pvalues.pop(GROUPS)] if GROUPS in pvalues else []
        families = [*asked, *([min(pvalues.values()) * len(pvalues)] if pvalues else [])]
        return min(min(families, default=1) * max(len(families), 1), 1)


def _deflated(test: HypothesisTest, inflation: float) -> float:
    df, size = test.df, test.statistic / inflation
    return float(special.fdtrc(*df, size) if isinstance(df, tuple) else special.chdtrc(df, size))


def _by_ranks(view: View) -> HypothesisTest:
    """Test on ranks, which show a spread that a few large residuals hide from the squares."""
    usable = ~np.isnan(view.standardized)
    tied = Sizes.of(view, absolute=True) if view.fit.sample.absorbed else None
    absolute = tied.values if tied else np.abs(view.standardized[usable])
    # Rounding keeps equal rows tied.
    sizes, places = (
        stats.rankdata(np.round(values / (np.ptp(values) or 1), 12)) - (len(values) + 1) / 2
        for values in (absolute, view.fit.fitted[usable])
    )
    if not (sizes.any() and places.any() and len(sizes) > 3):
        raise EstimationError("The ranks do not vary.")
    places = places / len(places)
    columns = np.column_stack([places, places**2 - np.mean(places**2)])
    if tied:
        auxiliary = Auxiliary.of_sizes(tied, sizes, columns.__getitem__, ["rank", "square"])
        return auxiliary.test("Rank test", "the fitted values")
    coef, _, rank, _ = np.linalg.lstsq(columns, sizes, rcond=1e-9)
    statistic = (len(sizes) - 1) * np.sum((columns @ coef) ** 2) / (sizes @ sizes)
    return chi2_test("Rank test", "the residuals' ranks are alike", statistic, int(rank))


def ranked_variances(trial: Trial, groups: Any) -> list[Trial]:
    """Fit the variance functions of ``select_variance``; return those that work, best first."""
    if not has_three_values(trial.sample.y):  # such a response has no normal likelihood to speak of
        return [trial]
    trials = [trial]
    for function in progress(_candidates(trial, groups), "variances", "fit"):
        if trial.freed or repr(function) != repr(trial.function):
            with suppress(HeteroError):
                trials.append(trial.with_variance(function))
    return sorted(trials, key=lambda other: round(other.criterion(bic=True), 3))


def is_short_series(trial: Trial) -> bool:
    """Tell whether the rows are one series, too short to tell its swings from a changing spread."""
    is_short = trial.clusters is None and len(trial.sample) < SHORTEST_SERIES
    return is_short and bool(trial.sample.subjects or Correlations.of(trial).inflation > 1)


def _candidates(trial: Trial, groups: Any) -> list[VarianceFunction | None]:
    """Return the usual candidates, on the few terms that the size of the residuals follows most."""
    if trial.fit.whitener.is_absolute:  # no function of the residuals is to replace known variances
        return [more for more in trial.freed if more is None or is_names(more.v)]
    design, view = Design(trial.sample), trial.view
    sizes = np.abs(view.fit.wresid) - np.abs(view.fit.wresid).mean()

    def closeness(code: str) -> float:
        block = design.columns[code,]
        centred = block - block.mean(axis=0)
        explained = centred @ np.linalg.lstsq(centred, sizes, rcond=None)[0]
        return len(sizes) * explained @ explained / (sizes @ sizes or 1) - block.shape[1]

    codes = [code for code in design.first_uses() if (code,) in design.columns]
    terms = sorted(codes, key=closeness, reverse=True)[:MOST_TERMS]
    numbers = [code for code in terms if design.values(code) is not None]
    factors = [name for code in terms if code not in numbers for name in _factor(design, code)]
    # Of two spellings of one model, the earlier wins.
    candidates = [
        *([] if groups is None else [Groups(groups)]),
        *map(Groups, factors),
        *(Power(code) for code in numbers if design.is_variable(code)),
        *usual_candidates(trial.sample, groups, terms),
    ]
    if len(design.columns) > len(codes) + 1:  # a variance in every power and product is too much
        candidates = [f for f in candidates if f is None or input_of(f).spec is not None]
    # A function of the fit is slow, so only its power is tried, unless that would vanish inside.
    candidates = [f for f in candidates if f is None or not _reads_fitted(f, view)]
    candidates += [] if view.fit.fitted.min() <= 0 <= view.fit.fitted.max() else [Power(FITTED)]
    return list({repr(function): function for function in candidates}.values())


def _reads_fitted(function: VarianceFunction, view: View) -> bool:
    reads = input_of(function)
    if reads.form == "groups" or not isinstance(reads.spec, str):
        return False
    return FITTED in (view.variables_behind(reads.spec, formula=reads.form != "column") or ())


def _factor(design: Design, code: str) -> list[str]:
    """Return the variable behind a term, if the term has a column for each of its values."""
    names, table = list(design.variables(code)), design.sample.table
    if len(names) != 1 or names[0] not in table or table.column(names[0]).ndim > 1:
        return []
    return names if table.column(names[0]).nunique() <= design.columns[code,].shape[1] + 1 else []


@dataclass(frozen=True, eq=False)
class Weighting:
    """The tests of a model's spread, and the variance functions that they led to."""

    tests: SpreadTests
    ranking: list[Trial]  # empty if the tests gave no cause to fit any
    best: Trial  # the model itself, if no other function gains enough
    gain: float = 0.0  # in AIC
    bic_gain: float = 0.0
    is_clear: bool = False

    @classmethod
    def of(cls, trial: Trial, judged: Trial, groups: Any, level: float) -> Weighting:
        """Test the residuals of ``judged``, the same model as the user may have fitted it."""
        tests = SpreadTests(judged)
        if tests.pvalue() >= level and not tests.show_excess:
            return cls(tests, [], trial)
        ranking = ranked_variances(trial, groups)
        best, bic = ranking[0], trial.criterion(bic=True)
        enough = trial.criterion() - best.criterion() > max(LEAST_GAIN * len(trial.sample), 2)
        least = 2 if SpreadTests(best).pvalue() > LEVEL else STRONG_EVIDENCE  # if it mends
        if not enough or bic - best.criterion(bic=True) <= least or is_short_series(best):
            best = trial
        best = max(ranking, key=lambda t: t is not trial) if tests.show_excess else best
        pvalue = tests.pvalue(lasting_inflation(best, [trial]))
        gain = trial.criterion() - best.criterion()
        is_clear = pvalue < (LEVEL if best is trial else level) or tests.show_excess
        is_clear |= trial.clusters is not None and tests.pvalue() < GROSS_LEVEL  # many agree on it
        return cls(tests, ranking, best, gain, bic - best.criterion(bic=True), is_clear)
