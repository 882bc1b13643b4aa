"""
The remedies that a fit needs, each chosen with the others in place.

One fault mimics another. A curve looks like unequal spread, or in sorted rows like dependence;
unequal spread looks like an outlier; and one wild row can look like any of them. So the mean and
the variance are first mended without the unusual rows, and those rows are then judged by the
mended model. Dependence is judged by it too.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array
from sm_hetero.report import spread
from sm_hetero.report.dependence import Correlations
from sm_hetero.report.mean import Candidate, MeanSearch
from sm_hetero.report.rows import MAX_ROWS, OUTLIER_LEVEL, Unusual, bonferroni
from sm_hetero.report.spread import SpreadTests, Weighting
from sm_hetero.report.trial import Trial

MOST_CHANGES = 3
STRONG_EVIDENCE = 2 * np.log(10)  # in BIC: odds of ten to one
BEYOND_DOUBT = 1e-4
STILL_FAR = 0.1  # the Bonferroni p-value under which an influential row is not excused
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
    def of(cls, trial: Trial, search: MeanSearch, groups: Any, level: float) -> Remedies:
        """Change the mean while that clearly helps, and then choose the variance function."""
        given = trial.thinned()
        current = given.estimated()
        # The user's own weights can fail where the same function, fitted by likelihood, does not.
        first = weighting = Weighting.of(current, given, groups, level)
        rounds: list[list[Candidate]] = []
        steps: list[Candidate] = []
        while len(steps) < MOST_CHANGES:
            rounds.append(search.candidates(current, weighting.best))
            best = next((candidate for candidate in rounds[-1] if candidate.is_clear), None)
            if best is None:
                break
            steps.append(best)
            current = best.trial if best.change.log_response else current.changed(best.change)
            current = current.estimated()
            weighting = Weighting.of(current, current, groups, spread.LEVEL)
        return cls(rounds, steps, current, first, weighting)

    @classmethod
    def none(cls, trial: Trial) -> Remedies:
        """Leave a model as it is."""
        weighting = Weighting(SpreadTests(trial), [], 1.0, trial, 0.0, False)
        return cls([], [], trial, weighting, weighting)

    @property
    def has_new_variance(self) -> bool:
        """Whether another variance function is called for."""
        return self.weighting.is_clear and self.weighting.best is not self.mean

    @property
    def spread_leads(self) -> bool:
        """Whether the spread is unequal under either mean, and is by far the larger fault."""
        first, mean_gain = self.first_weighting, sum(step.gain for step in self.steps)
        both = self.has_new_variance and first.is_clear and not self.mean.is_logged
        return both and first.gain > 2 * mean_gain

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
    """A model on all the rows, with its dependence and its unusual rows."""

    trial: Trial
    dependence: Correlations
    unusual: Unusual

    @classmethod
    def of(cls, trial: Trial) -> ResidualChecks:
        """Look at its residuals."""
        dependence = Correlations.of(trial)
        serial = dependence.in_order  # in a short series, even a strong correlation is not clear
        in_series = serial.value > 0 and (
            serial.is_clear or (serial.pvalue < 0.1 and serial.value > 0.4)
        )
        # Errors in estimated weights make residuals more extreme than t allows for.
        level = OUTLIER_LEVEL / (1 if trial.function is None else 10)
        unusual = Unusual.of(trial.view, level, in_series)
        return cls(trial, dependence, unusual.gross(trial.view) if trial.is_trimmed else unusual)


@dataclass(frozen=True, eq=False)
class Plan:
    """The remedies for a fit, and how it looks before and after them."""

    before: ResidualChecks
    remedies: Remedies
    after: ResidualChecks
    left_out: Array  # the rows that stand out in both, which had no say in the remedies
    is_disputed: bool  # whether the variance function goes some way to excuse them

    @classmethod
    def of(cls, given: Trial, search: MeanSearch, groups: Any) -> Plan:
        """Choose the remedies. ``groups`` names the groups to a variance function."""
        before = ResidualChecks.of(given)
        suspects = before.unusual.rows
        suspects = suspects if len(suspects) <= MAX_ROWS else suspects[:0]
        lenient = len(suspects) and SpreadTests(given.thinned()).pvalue() < spread.LEVEL
        level = LEVEL_WITHOUT_OUTLIERS if lenient else spread.LEVEL
        plan = cls._without(before, suspects, search, groups, level)
        firm = plan._firmly_out()
        if len(firm) < len(suspects):  # some are excused, and get their say
            again = cls._without(before, firm, search, groups, level)
            return again if again.remedies.change_anything else plan
        return plan

    @classmethod
    def _without(
        cls, before: ResidualChecks, rows: Array, search: MeanSearch, groups: Any, level: float
    ) -> Plan:
        """Choose remedies without some rows, and judge every row by them."""
        given, after = before.trial, before
        try:
            kept = np.delete(np.arange(len(given.sample)), rows)
            remedies = Remedies.of(
                given.on_rows(kept) if len(rows) else given, search, groups, level
            )
        except HeteroError:  # the other rows are too few, or are fitted exactly
            remedies = Remedies.none(given)
        if remedies.change_anything:
            with suppress(HeteroError):
                after = ResidualChecks.of(remedies.end.extended_to(given))
        # A variance can be bent to excuse any row, so the others must strongly call for it.
        weak = remedies.has_new_variance and remedies.weighting.bic_gain < STRONG_EVIDENCE
        held = np.intersect1d(rows, before.unusual.influential)
        held = np.setdiff1d(held, after.unusual.rows) if not remedies.steps else held[:0]
        held = held if weak else held[bonferroni(after.trial.view, held) < STILL_FAR]
        if len(held):
            influential = np.union1d(after.unusual.influential, held)
            after = replace(after, unusual=replace(before.unusual, influential=influential))
        return cls(before, remedies, after, np.intersect1d(rows, after.unusual.rows), len(held) > 0)

    def _firmly_out(self) -> Array:
        """
        Return those of the left-out rows that should stay out.

        That is all of them, unless the evidence for a new variance function is strong. Fitted
        without them, it exaggerates how far out they are, so a row then stays out only if it is
        an extreme outlier, or is influential and the only one left out.
        """
        rows, remedies = self.left_out, self.remedies
        if not remedies.has_new_variance or remedies.weighting.bic_gain < STRONG_EVIDENCE:
            return rows
        far = bonferroni(self.after.trial.view, rows) < BEYOND_DOUBT
        return rows[far | np.isin(rows, self.after.unusual.influential) & (len(rows) == 1)]

    @property
    def excused(self) -> Array:
        """The rows that stand out only until the remedies are made."""
        return np.setdiff1d(self.before.unusual.rows, self.after.unusual.rows)
