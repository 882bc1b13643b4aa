"""
Which change to the form of the mean, if any, the data call for.

Every candidate is scored on the likelihood of the original response, against the present mean
under the variance function that suits it best. So a log is not advised merely because it evens out
the spread. A transformed response gets no weights: it is worth its price only if it needs none.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sm_hetero.design.formula import term_name
from sm_hetero.diagnostics.curvature import new_directions
from sm_hetero.errors import HeteroError
from sm_hetero.inference.sandwich import sandwich_covariance
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import UNIT_LEVERAGE
from sm_hetero.progress import progress
from sm_hetero.report import forms, spread
from sm_hetero.report.dependence import lasting_inflation
from sm_hetero.report.forms import Change, Design
from sm_hetero.report.rows import GROSS_LEVEL, joint_pvalue
from sm_hetero.report.trial import Trial

LEVEL = 0.04
MOST_IN_PRODUCTS = 10  # the most promising terms, whose pairs are tried
SHORTLIST = 3  # of each family, for a full fit
# What a change must gain in deviance over a simpler one. A coefficient costs 2, as in the AIC.
LOG_COST, RESPONSE_COST, TURN_COST, ELABORATE_COST = 2, 4, 2, 8
OVERWHELMING = 2  # in deviance a row: residuals of a third the size, which no other fault explains
ELABORATE_COST_A_ROW = 0.1  # so it must take 5% more off the residuals' size than a simple change


@dataclass(frozen=True, eq=False)
class Candidate:
    """A change that has been tried."""

    change: Change
    trial: Trial
    gain: float  # in AIC
    merit: float  # the gain, less what the change costs beyond its coefficients
    pvalue: float  # of this change alone
    adjusted: float  # for the number tried, for unequal spread and for dependent rows

    @property
    def is_clear(self) -> bool:
        """Whether its gain is beyond chance, and large enough to matter."""
        is_large = self.merit > 0 and self.gain > spread.LEAST_GAIN * len(self.trial.sample)
        return is_large and self.adjusted < LEVEL


@dataclass(frozen=True, eq=False)
class MeanSearch:
    """Tries changes to the mean."""

    usable: dict[str, list[str]]  # each variable's transforms, the log first if it can be taken
    factor: str  # the groups' name, if they are few enough to be given a mean each

    def candidates(self, start: Trial, weighted: Trial) -> list[Candidate]:
        """Try changes on a model, and on the same one suitably weighted; the best come first."""
        if start.fit.df_resid < 4:
            return []
        bases = [start] if weighted is start else [start, weighted]
        rivals = {change: count for base in bases for change, count in self._shortlist(base)}
        tried = []
        for change, count in progress(rivals.items(), "means", "fit"):
            trials = []
            for base in bases[:1] if change.transform else bases:
                with suppress(HeteroError):
                    trials.append(base.changed(change))
            if trials:
                tried.append(_judged(change, min(trials, key=Trial.criterion), bases, count))
        return sorted(tried, key=lambda candidate: -candidate.merit)

    def explaining(self, trial: Trial, rows: Array) -> Candidate | None:
        """Return a square or product that explains some rows, and rests on no single one."""
        rests = [trial.thinned(row) for row in rows]
        for found in self.candidates(trial, trial):
            change, fit = found.change, found.trial.row_by_row.fit
            is_simple = change.adds_term and not (change.is_elaborate or turns(change, found.trial))
            explains = found.is_clear and is_simple and joint_pvalue(fit, rows) > GROSS_LEVEL
            if explains and all(t.changed(change).criterion() < t.criterion() for t in rests):
                return found
        return None

    def _shortlist(self, trial: Trial) -> list[tuple[Change, int]]:
        """Return the promising changes, each with the number of rivals that it was picked from."""
        design = Design(trial.sample)
        logs = forms.loggable_regressors(design, self.usable)
        single = [Change(logged=(code,)) for code in logs]
        every = [Change(logged=tuple(logs))] if len(logs) > 1 else []
        bent = list(forms.curves(design))
        mains = [c for c in design.first_uses() if np.std(design.columns.get((c,), 0))]
        crossed = list(forms.products(design, _likely_to_interact(trial, design, mains)))
        pairs = len(crossed) if len(mains) <= MOST_IN_PRODUCTS else math.comb(len(mains), 2)
        screen = _Screen(trial, design)
        curved = screen.best(single) + every + screen.best(bent)
        families = [(curved, len({c.curved for c in bent})), (screen.best(crossed), pairs)]
        # Known variances are in the units of the response as it is.
        if (names := self.usable.get(trial.sample.response)) and not trial.fit.whitener.is_absolute:
            both = every
            with suppress(HeteroError):  # an exact fit is no reason to try nothing else
                logged = trial.changed(Change(names[0]))
                both = [*_Screen(logged, Design(logged.sample)).best(single)[:1], *every]
            both = [replace(change, transform=names[0]) for change in both]
            families.append(([*map(Change, names), *both], 1))
        if self.factor:
            families.append((screen.best([Change(factor=self.factor)]), 1))
        families = [family for family in families if family[0]]
        return [(c, max(size, 1) * len(families)) for changes, size in families for c in changes]


class _Screen:
    """Ranks changes by what their columns would add to a fit, which takes no new solution."""

    def __init__(self, trial: Trial, design: Design) -> None:
        self._trial, self._design, self._basis = trial, design, trial.fit.basis()

    def best(self, changes: list[Change]) -> list[Change]:
        gains = {change: gain for change in changes if (gain := self._gain(change)) is not None}
        return sorted(gains, key=gains.__getitem__, reverse=True)[:SHORTLIST]

    def _directions(self, block: Array) -> Array | None:
        columns = self._trial.fit.whitener.whiten(block)
        if not np.isfinite(np.einsum("ij,ij->", columns, columns)):
            return None
        directions = new_directions(self._trial.fit, columns, self._basis)
        return directions if directions.shape == columns.shape else None

    def _gain(self, change: Change) -> float | None:
        """Return roughly what a change would gain; None if it is no change, or makes no sense."""
        fit, design, square = self._trial.fit, self._design, replace(change, power=2)
        if change.power == 3 and self._directions(square.added(design, None)) is not None:
            return None  # a cube needs the square beside it
        logs = [np.log(np.c_[design.values(code)]) for code in change.logged]
        added = np.hstack(logs) if logs else change.added(design, self._trial.groups)
        directions = self._directions(added)
        if directions is None:
            return 0.0 if logs else None
        if directions.shape[1] > fit.df_resid - 3:
            return None
        effects = fit.wresid @ directions
        return effects @ effects / fit.scale - 2 * len(effects) - _cost(change, len(fit.sample))


def _likely_to_interact(trial: Trial, design: Design, codes: list[str]) -> list[str]:
    """Return the main effects whose products follow the residuals most, in the model's order."""
    if len(codes) <= MOST_IN_PRODUCTS:
        return codes
    blocks, fit = [design.columns[code,] for code in codes], trial.fit
    owners = np.repeat(np.arange(len(codes)), [block.shape[1] for block in blocks])
    columns = np.hstack(blocks)
    columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
    scores = np.abs(columns.T @ (columns * fit.whitener.transposed(fit.wresid)[:, None]))
    best = np.where(owners[:, None] != owners, scores, 0).max(axis=1)
    chosen = list(dict.fromkeys(owners[np.argsort(-best)]))[:MOST_IN_PRODUCTS]
    return [codes[j] for j in sorted(chosen)]


def _judged(change: Change, trial: Trial, bases: list[Trial], rivals: int) -> Candidate:
    """Compare a changed model with the one before it, at the last of its weightings."""
    before = bases[-1]
    gain = before.criterion() - trial.criterion()
    added = trial.fit.solution.rank - before.fit.solution.rank
    df, nobs = max(added, 1), len(trial.sample)
    # With Bartlett's factor this is very nearly the F test, where the change adds terms. For a
    # log, which adds none, one degree of freedom errs on the safe side.
    ratio = max(gain + 2 * added, 0) * (trial.fit.df_resid + df / 2 - 1) / nobs
    pvalue = adjusted = float(special.chdtrc(df, ratio))
    if pvalue < 0.05 and bases[0].criterion() - trial.criterion() < OVERWHELMING * nobs:
        ratio = min(ratio, _robust_chi2(trial, added)) if change.adds_term else ratio
        inflation = lasting_inflation(trial, bases)
        # Given enough bends, a curve follows the swings of any correlated series.
        chases = change.is_elaborate and inflation > 1
        adjusted = 1.0 if chases else float(special.chdtrc(df, ratio / inflation))
    merit = gain - _cost(change, nobs) - TURN_COST * turns(change, trial)
    if change.transform and merit > 0 and spread.SpreadTests(trial).pvalue() < spread.LEVEL:
        # It would need weights after all, and only a log has a meaning to make up for that.
        merit -= ELABORATE_COST if change.transform == "log" else np.inf
    return Candidate(change, trial, gain, merit, pvalue, min(adjusted * rivals, 1))


def _robust_chi2(trial: Trial, added: int) -> float:
    """Test the last columns under HC3, which neither unequal spread nor one far row can fool."""
    solution = trial.fit.solution
    if added > 0 and trial.fit.hat.max() < UNIT_LEVERAGE:
        with suppress(HeteroError):
            covariance = sandwich_covariance(trial.fit, "HC3")
            return covariance.wald(solution.root[-added:], solution.params[-added:]).chi2
    return np.inf


def _cost(change: Change, nobs: int) -> float:
    if change.transform:  # a law in logs throughout is one idea, however many terms it has
        return RESPONSE_COST * (1 + (change.transform != "log")) + LOG_COST * bool(change.logged)
    if change.is_elaborate:
        return ELABORATE_COST + ELABORATE_COST_A_ROW * nobs
    return LOG_COST * len(change.logged) if len(change.logged) > 1 else 0


def turns(change: Change, trial: Trial) -> bool:
    """Tell whether an added square turns the curve back inside the data."""
    code, sample, params = change.curved, trial.sample, trial.fit.solution.params
    if change.power != 2 or code not in sample.terms:
        return False
    line, square = (sample.terms[name].start for name in (code, term_name(change.term)))
    slopes = params[line] + 2 * params[square] * sample.x[:, line]
    return bool(slopes.min() < 0 < slopes.max())
