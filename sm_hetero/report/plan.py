"""
The remedies that a fit needs, each chosen with the others in place.

One fault mimics another, so the mean and the variance are first mended without the gross errors and
the influential rows. Those rows, and dependence, are then judged by the mended model.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.qr import Array
from sm_hetero.report import spread
from sm_hetero.report.dependence import Correlations
from sm_hetero.report.mean import Candidate, MeanSearch, turns
from sm_hetero.report.rows import MAX_ROWS, OUTLIER_LEVEL, Unusual, bonferroni
from sm_hetero.report.spread import STRONG_EVIDENCE, SpreadTests, Weighting
from sm_hetero.report.trial import Trial

MOST_CHANGES = 3
STILL_FAR = 0.1  # the Bonferroni p-value under which an influential row is not excused
LONG_SWINGS = 2  # in inflation, as from a serial correlation of a third
# Leaving out the largest residuals weakens the evidence of unequal spread, so less is asked of it.
LEVEL_WITHOUT_OUTLIERS = 0.2


@dataclass(frozen=True, eq=False)
class Remedies:
    """What mends the mean and the variance on one set of rows."""

    rounds: list[list[Candidate]]  # the changes to the mean that were tried at each step
    steps: list[Candidate]  # those that were made
    mean: Trial  # the model with them
    first_weighting: Weighting  # of the model without them
    weighting: Weighting

    @classmethod
    def of(
        cls, given: Trial, search: MeanSearch, groups: Any, level: float, curve: Candidate | None
    ) -> Remedies:
        """Change the mean while that clearly helps, and then choose the variance function."""
        current = given.estimated()
        # The user's own weights can fail where the same function, fitted by likelihood, does not.
        first = weighting = Weighting.of(current, given, groups, level)
        rounds: list[list[Candidate]] = []
        steps: list[Candidate] = []
        while len(steps) < MOST_CHANGES:
            rounds.append([curve] if curve else search.candidates(current, weighting.best))
            if not (best := next((found for found in rounds[-1] if found.is_clear), None)):
                break
            steps, curve = [*steps, best], None
            current = current.changed(best.change).estimated()
            weighting = Weighting.of(current, current, groups, spread.LEVEL)
        return cls(rounds, steps, current, first, weighting)

    @property
    def has_new_variance(self) -> bool:
        """Whether another variance function is called for."""
        return self.weighting.is_clear and self.weighting.best is not self.mean

    @property
    def spread_leads(self) -> bool:
        """Whether the spread is unequal under either mean, and is by far the larger fault."""
        both = self.has_new_variance and self.first_weighting.is_clear
        gain = sum(np.inf if step.change.transform else step.gain for step in self.steps)
        return both and self.first_weighting.gain > 2 * gain

    @property
    def end(self) -> Trial:
        """The model with all the remedies."""
        return self.weighting.best if self.has_new_variance else self.mean

    @property
    def change_anything(self) -> bool:
        """Whether there is any remedy."""
        return bool(self.steps) or self.has_new_variance


@dataclass(frozen=True, eq=False)
class ResidualChecks:
    """A model on all the rows, with its unusual rows and its dependence."""

    trial: Trial  # without any correlation, so that each residual is that of one row
    unusual: Unusual
    rest: Trial  # without gross errors, if they are enough to mislead the other checks
    dependence: Correlations

    @classmethod
    def of(cls, model: Trial) -> ResidualChecks:
        """Look at its residuals."""
        trial, found, nobs = model.row_by_row, Correlations.of(model), len(model.sample)
        # Errors in estimated weights make residuals more extreme than t allows for.
        unusual = Unusual.of(trial, OUTLIER_LEVEL / (1 if trial.function is None else 10))
        # A series swings far by itself, and each deletion makes the next row look worse.
        if trial.is_trimmed or trial is not model or found.inflation > LONG_SWINGS:
            unusual = unusual.beyond_doubt(trial.fit)
        if len(gross := unusual.gross()) > nobs / 1000:
            with suppress(HeteroError):
                rest = model.on_rows(np.delete(np.arange(nobs), gross))
                rest = rest if trial is model else rest.estimated()
                return cls(trial, unusual, rest, Correlations.of(rest))
        return cls(trial, unusual, model, found)


@dataclass(frozen=True, eq=False)
class Plan:
    """The remedies for a fit, and how it looks before and after them."""

    before: ResidualChecks
    remedies: Remedies
    after: ResidualChecks
    left_out: Array  # the rows that had no say in the remedies, and still stand out

    @classmethod
    def of(cls, given: Trial, search: MeanSearch, groups: Any, tick: Callable[[], Any]) -> Plan:
        """Choose the remedies. ``groups`` names the groups to a variance function."""
        before = first = ResidualChecks.of(given)
        aside = before.unusual.pressing
        if given.fit.whitener.is_absolute:  # a precise row is then meant to have influence
            aside = before.unusual.gross()
        elif given.function:  # a row can hide behind the weight that it gave itself
            first = ResidualChecks.of(replace(before.trial, fit=Fit.of(before.trial.sample)))
            aside = np.union1d(aside, first.unusual.pressing)
        tick()
        is_unequal = len(aside) and SpreadTests(given.thinned()).pvalue() < spread.LEVEL

        def without(rows: Array, curve: Candidate | None = None) -> Plan:
            """Choose remedies without some rows, and judge every row by them."""
            level = LEVEL_WITHOUT_OUTLIERS if len(rows) and is_unequal else spread.LEVEL
            as_it_is = Weighting(SpreadTests(given), [], given)
            remedies, after = Remedies([], [], given, as_it_is, as_it_is), before
            with suppress(HeteroError):  # the other rows may be too few, or be fitted exactly
                remedies = Remedies.of(given.thinned(rows), search, groups, level, curve)
                if remedies.change_anything or (len(rows) and first is not before):
                    after = ResidualChecks.of(remedies.end.extended_to(given))
            # A variance or a curve can be bent to reach any row, so the others must call for it.
            is_bent = remedies.has_new_variance and remedies.weighting.bic_gain < STRONG_EVIDENCE
            held, wide = np.intersect1d(rows, first.unusual.influential), after.trial
            if steps := remedies.steps:  # by a turn that lies beyond all the others
                is_bent = any(turns(s.change, wide) > turns(s.change, s.trial) for s in steps)
            if len(held) and not is_bent:
                is_alone = not (steps or first.unusual.together)
                held = held[is_alone & (bonferroni(wide.view, held) < STILL_FAR)]
            held = np.union1d(after.unusual.influential, held)
            after = replace(after, unusual=after.unusual._replace(influential=held))
            return cls(before, remedies, after, np.intersect1d(rows, after.unusual.pressing))

        plan = without(aside)
        tick()
        # A curve and an error can hide each other, so look for errors under the likeliest curve.
        tried = plan.remedies.rounds[0] if len(plan.remedies.rounds) == 1 else []
        if tried and len(hidden := ResidualChecks.of(tried[0].trial).unusual.gross()):
            rows = np.union1d(aside, np.setdiff1d(given.drawn, aside)[hidden])
            if (again := without(rows)).remedies.steps and len(again.left_out) == len(rows):
                return again
        if len(plan.left_out) < len(aside):  # some are excused, and get their say
            again = without(plan.left_out)
            plan = again if again.remedies.change_anything or first is not before else plan
        # A row at the edge of the regressors may be all that shows a curve.
        rows, hat = plan.left_out, before.trial.fit.hat
        edge, amid = rows[hat[rows] > hat.mean()], rows[hat[rows] <= hat.mean()]
        is_open = not plan.remedies.steps and np.isin(edge, given.drawn).all()
        if is_open and 0 < len(edge) <= MAX_ROWS:
            edge = np.searchsorted(np.setdiff1d(given.drawn, amid), edge)
            with suppress(HeteroError):
                if curve := search.explaining(given.thinned(amid), edge):
                    plan = without(amid, curve)
        return plan
