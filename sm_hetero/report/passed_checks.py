"""The report's lines on the checks that found nothing, and how near each came."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_hetero.display import p_statement
from sm_hetero.report.calls import Finding
from sm_hetero.report.dependence import Correlation
from sm_hetero.report.findings import name_rows
from sm_hetero.report.plan import Plan
from sm_hetero.report.rows import bonferroni, largest
from sm_hetero.report.shape_and_collinearity import FEWEST_FOR_SHAPE, Shape, main_effect_factors
from sm_hetero.report.subject import Subject

NEAR = 0.05  # a p-value under this, before any adjustment, is worth a mention


@dataclass(frozen=True)
class PassedChecks:
    """Writes a line for each check."""

    subject: Subject
    plan: Plan
    shape: Shape

    def lines(self, findings: list[Finding]) -> list[str]:
        """Return the lines of the checks that have no finding."""
        checks = {
            "dependence": ("Dependence between rows", self._dependence),
            "curvature": ("Form of the mean", self._mean),
            "spread": ("Unequal spread", self._spread),
            "rows": ("Unusual rows", self._rows),
            "shape": ("Normal errors", self._shape),
            "collinearity": ("Collinearity", self._collinearity),
        }
        found = {finding.kind for finding in findings}
        return [f"{name}: {write()}" for kind, (name, write) in checks.items() if kind not in found]

    def _hedged(self, text: str, is_near: bool) -> str:
        why = " among dependent rows" if self.plan.after.dependence.inflation > 1 else ""
        return f"weak signs, short of a finding{why}: {text}" if is_near else text

    def _dependence(self) -> str:
        dependence, clusters = self.plan.after.dependence, self.subject.trial.clusters
        parts = {"neighbouring residuals": dependence.in_order}
        if clusters is not None:
            parts[f"residuals in one group of {clusters.name}"] = dependence.shared
            parts[f"neighbours within {clusters.name}"] = dependence.in_clusters
        who, nearest = min(parts.items(), key=lambda part: part[1].pvalue)
        if nearest == Correlation():
            return "there are too few rows to judge it."
        text = f"{who} have {nearest}"
        if self.subject.calls.allows_for_dependence:
            return f"{text}; cov_type={self.subject.calls.cov_type!r} allows for dependence."
        if nearest.sorted_by_response and nearest.pvalue >= NEAR:
            return f"{text}, but the rows are sorted by the response, which can explain that."
        return self._hedged(f"{text}.", nearest.pvalue < NEAR)

    def _mean(self) -> str:
        remedies, response = self.plan.remedies, self.subject.trial.sample.response
        if not remedies.rounds or not remedies.rounds[0]:
            return "there is no log, curve or product to try, or too few rows to try one."
        best = min(remedies.rounds[0], key=lambda candidate: candidate.pvalue)
        if best.pvalue >= NEAR:
            return "no transform, curve or product of two regressors clearly helps."
        text = f"{best.change.in_words(response)} would lower the AIC by {best.gain:.1f}"
        but = ", but would leave the spread unequal" if best.merit == -np.inf else ""
        return self._hedged(f"{text} ({p_statement(best.pvalue)} if tried alone){but}.", True)

    def _spread(self) -> str:
        tests = self.plan.remedies.weighting.tests
        if not tests.tests:
            return "there is nothing to test it against. Name groups with diagnose(groups=...)."
        subject, test = min(tests.tests.items(), key=lambda item: item[1].pvalue)
        text = f"the least of {len(tests.tests)} tests is the {tests.describe(subject)}."
        return self._hedged(text, test.pvalue < NEAR)

    def _rows(self) -> str:
        view, named = self.plan.after.trial.view, self.plan.before.trial.view
        if view.fit.df_resid < 3:
            return "there are too few rows to judge one by the others."
        far, moving = (largest(v, 1) for v in (view.standardized**2, view.cooks_d))
        pvalue, distance = bonferroni(view, far)[0], view.cooks_d[moving[0]]
        text = (
            f"the largest studentized residual is {view.studentized[far[0]]:.2f} "
            f"({name_rows(named, far, False)}, Bonferroni {p_statement(pvalue)}), and the largest "
            f"Cook's distance {distance:.2f} ({name_rows(named, moving, False)})."
        )
        if self.subject.trial.is_trimmed:
            return f"{text} Since rows were dropped already, only a gross error would be reported."
        return self._hedged(text, pvalue < 0.1 or distance > 0.5)

    def _shape(self) -> str:
        shape = self.shape
        if np.isnan(shape.pvalue):
            return f"not judged: it takes {FEWEST_FOR_SHAPE} rows and three values of the response."
        text = f"skew {shape.skew:.2f} and kurtosis {shape.kurtosis:.2f}"
        return self._hedged(f"{text} ({p_statement(shape.pvalue)}).", shape.pvalue < NEAR)

    def _collinearity(self) -> str:
        most = max(main_effect_factors(self.subject.trial.fit).values(), default=1)
        return f"the largest VIF among the main effects is {most:.1f}."
