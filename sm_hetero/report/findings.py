"""Writes the report's findings: what stands out, the evidence, and the call that mends it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sm_hetero.diagnostics.curvature import ramsey_reset
from sm_hetero.diagnostics.influence import flag_rows, usual_cooks_cutoff
from sm_hetero.diagnostics.tied_residuals import level_caution
from sm_hetero.diagnostics.view import View
from sm_hetero.display import number, p_statement
from sm_hetero.errors import HeteroError, listing
from sm_hetero.inference.significance import describe_statistic
from sm_hetero.inference.skew_bias import skew_bias_note
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array
from sm_hetero.report import rows as unusual_rows
from sm_hetero.report import spread
from sm_hetero.report.calls import Calls, Finding
from sm_hetero.report.dependence import FEWEST_CLUSTERS, Correlation, lags_for
from sm_hetero.report.forms import has_three_values
from sm_hetero.report.mean import Candidate, turning_point
from sm_hetero.report.plan import Plan
from sm_hetero.report.rows import MAX_ROWS
from sm_hetero.report.shape_and_collinearity import Shape, collinearity, reset_pvalue
from sm_hetero.report.spread import GROUPS, Weighting
from sm_hetero.report.subject import Subject
from sm_hetero.variance.base import VarianceFunction, input_of

MOST_CR2_CLUSTERS = 500  # past this, the usual clustered errors agree with CR2 and are quicker
NEAR_UNIT_ROOT = 0.9


def name_rows(view: View, rows: Array, capital: bool = True) -> str:
    """Name some rows in a sentence."""
    names = view.row_names(rows[: MAX_ROWS + 1])
    text = listing(names + [""] * (len(rows) - len(names)), MAX_ROWS, quote=False)
    if view.label_column is not None or view.table.index.dtype.kind not in "iu":
        return text
    return f"{'Row' if capital else 'row'}{'s' if len(rows) > 1 else ''} {text}"


class Writer:
    """Writes the findings in order. Each remedy is kept in the calls of those that follow."""

    def __init__(self, subject: Subject, plan: Plan, totals: Totals) -> None:
        self._subject, self._plan, self._totals = subject, plan, totals
        self.calls: Calls = subject.calls
        self._view, self._remedies = plan.before.trial.view, plan.remedies
        self.shape = Shape.of(plan.after)
        # No refit can change the mean of a model of arrays.
        self._is_stuck = bool(self._remedies.steps) and self._view.fit.sample.formula is None

    def findings(self) -> list[Finding]:
        """Return what stands out, the most pressing first."""
        plan, unusual = self._plan, self._plan.after.unusual
        # A row that stands out whatever the weights is dealt with before them.
        is_symptom = self.shape.is_clear and not np.isin(plan.left_out, unusual.influential).any()
        early = plan.left_out[:0] if is_symptom or self._remedies.steps else plan.left_out
        bends = bool(np.isin(early, unusual.influential).any())
        beyond_the_tails = np.union1d(unusual.influential, unusual.isolated(plan.after.trial.view))
        late = np.setdiff1d(beyond_the_tails if self.shape.is_clear else unusual.rows, early)
        found = [
            *self._dependence(),
            *self._rows(early),
            *self._leverage(bends),
        ]
        if self._remedies.spread_leads:
            found += [*self._spread(self._remedies.first_weighting), *self._mean()]
        else:
            found += [*self._mean(), *self._spread(self._remedies.weighting)]
        found += [*self._bias(), *self._rows(late)]
        found += self._unmended_mean() if not found else ()
        return [*self._blind(), *found, *self._shape(), *collinearity(self._view.fit, self.calls)]

    def _refit(self, kind: str, title: str, evidence: list[str], calls: Calls) -> Finding:
        self.calls = calls
        return calls.finding(kind, title, evidence, calls.refit())

    def _blind(self) -> Iterator[Finding]:
        if warning := self.calls.adapter.warning:
            title, call = "Some standard errors cannot be trusted.", f"{self.calls.name}.summary()"
            yield self.calls.finding("covariance", title, [warning], call)

    def _dependence(self) -> Iterator[Finding]:
        calls, clusters = self.calls, self._subject.trial.clusters
        if calls.allows_for_dependence:
            return
        before, after = self._plan.before.dependence, self._plan.after.dependence
        in_order, in_clusters, shared = (
            late.is_clear and early.pvalue < 0.05
            for early, late in zip(before.parts, after.parts, strict=True)
        )
        grouped = max(after.in_clusters.value, after.shared.value)
        if clusters is not None and (in_clusters or shared):
            # A series that passes through its groups, as through the seasons, is still a series.
            is_series = in_order and np.mean(np.diff(clusters.codes) == 0) < 0.5
            if len(clusters) >= FEWEST_CLUSTERS and not (
                is_series and after.in_order.value > grouped
            ):
                yield self._clustered(before.in_clusters if in_clusters else None, before.shared)
                return
            if in_clusters and not in_order:
                yield self._serial(before.in_clusters, int(clusters.sizes.max()), in_groups=True)
                return
        if in_order:
            yield self._serial(before.in_order, len(self._view.fit.sample), in_groups=False)

    def _clustered(self, serial: Correlation | None, shared: Correlation) -> Finding:
        clusters = self._subject.trial.clusters
        assert clusters is not None
        evidence = []
        if shared.pvalue < 0.05:
            evidence.append(
                f"Residuals of the same group have a correlation of {shared.value:.2f} "
                f"({p_statement(shared.pvalue)})."
            )
        if serial is not None:
            evidence.append(
                f"Within a group, each residual has a correlation of {serial.value:.2f} with the "
                f"one before it ({p_statement(serial.pvalue)})."
            )
        evidence.append(
            f"The present standard errors take the {len(clusters.codes):,} rows as independent, "
            f"where only the {len(clusters):,} groups may be."
        )
        cov_type = "CR2" if len(clusters) <= MOST_CR2_CLUSTERS else "cluster"
        calls = self.calls.with_covariance(cov_type, f"'groups': {self._subject.groups_code}")
        title = f"The rows depend on one another within {clusters.name}."
        return self._refit("dependence", title, evidence, calls)

    def _serial(self, serial: Correlation, length: int, in_groups: bool) -> Finding:
        watson = "" if in_groups else f"Durbin-Watson {self._totals.residuals.durbin_watson:.2f}, "
        evidence = [
            f"Each residual has a correlation of {serial.value:.2f} with the one before it"
            f"{' in its group' if in_groups else ''} ({watson}{p_statement(serial.pvalue)}), so "
            "the present standard errors cannot be trusted."
        ]
        if serial.sorted_by_response:
            evidence.append("That is more than the rows' order by the response would explain.")
        if serial.value > NEAR_UNIT_ROOT:
            evidence.append(
                "So strong a correlation is usual for series that trend, and even HAC errors are "
                "then too small: consider a model of their changes."
            )
        elif not in_groups:
            evidence.append(
                "If the order is not that of time or place, it may follow a variable that the "
                "model lacks, or groups that you can name with diagnose(groups=...)."
            )
        keywords = f"'maxlags': {lags_for(serial.value, length)}"
        if in_groups:
            keywords += f", 'groups': {self._subject.groups_code}"
        calls = self.calls.with_covariance("hac-panel" if in_groups else "HAC", keywords)
        return self._refit("dependence", "The rows depend on one another.", evidence, calls)

    def _rows(self, rows: Array) -> Iterator[Finding]:
        if not len(rows):
            return
        plan, unusual = self._plan, self._plan.after.unusual
        stood_out = np.isin(rows, plan.before.unusual.rows).all()
        view = self._view if stood_out else plan.after.trial.view
        rows, one = rows[np.argsort(-view.cooks_d[rows], kind="stable")], len(rows) == 1
        pvalues = unusual_rows.bonferroni(view, rows[:MAX_ROWS])
        evidence = [
            f"{name_rows(self._view, rows[j : j + 1])}: standardized residual "
            f"{view.standardized[row]:.2f} (Bonferroni {p_statement(pvalues[j])}), leverage "
            f"{view.fit.hat[row]:.2f}, Cook's distance {view.cooks_d[row]:.2f}."
            for j, row in enumerate(rows[:MAX_ROWS])
        ]
        moving = np.isin(rows, unusual.influential)
        far = np.isin(rows, unusual.outliers) | (np.abs(view.standardized[rows]) > 2)
        words = [("an outlier" if one else "outliers")] if far.all() else []
        words += ["influential"] if moving.all() else []
        what = ", and ".join(words) or "unusual"
        if unusual.together and moving.sum() > 1:
            what = "influential together" if moving.all() else what
            distance = unusual_rows.joint_distance(view, rows)
            evidence.append(f"Together their distance is {distance:.2f}.")
        if moving.any():
            evidence.append(f"A distance over {usual_cooks_cutoff(view):.2f} is influential.")
            evidence.append(_largest_move(view, rows) if len(rows) <= MAX_ROWS else "")
        if plan.is_disputed:
            evidence.append("The unequal spread of the other rows does not explain this.")
        elif plan.after.trial is not plan.before.trial:
            when = (
                "with the other remedies too" if stood_out else "once the remedies above are made"
            )
            evidence.append(f"{'It stands' if one else 'They stand'} out {when}.")
        evidence.append(f"Check the data, and compare the fit without {'it' if one else 'them'}.")
        title = f"{name_rows(self._view, rows)} {'is' if one else 'are'} {what}."
        usable = len(rows) <= MAX_ROWS and (stood_out or not self._is_stuck)
        calls = self.calls.without(rows) if usable else None
        if calls is None:
            table = self.calls.after_refit("influence_table")
            yield self.calls.finding("rows", title, evidence, table)
        else:
            yield self._refit("rows", title, evidence, calls)

    def _leverage(self, among_others: bool) -> Iterator[Finding]:
        """Most clean samples have a row of high leverage, so alone it counts only if it is 1."""
        view, plan = self._view, self._plan
        exact, flags = np.isnan(view.one_minus_hat), flag_rows(view)
        exact &= ~view.fit.sample.absorbed.alone  # such a row has no say in any slope
        harmless = flags["high_leverage"] & ~flags["outlier"] & ~flags["influential"]
        rows = np.flatnonzero(exact if exact.any() else harmless)
        rows = np.setdiff1d(rows, np.union1d(plan.before.unusual.rows, plan.after.unusual.rows))
        if not len(rows) or not (exact.any() or (among_others and len(rows) <= MAX_ROWS)):
            return
        rows, verb = rows[np.argsort(-view.fit.hat[rows])], "has" if len(rows) == 1 else "have"
        if exact.any():
            title = f"{name_rows(view, rows)} {verb} leverage 1."
            evidence = "Such a row alone decides a coefficient, so nothing can check it."
        else:
            title = f"{name_rows(view, rows)} {verb} high leverage, but little influence."
            evidence = (
                f"Leverage {listing(view.fit.hat[rows].round(2).tolist())}, against a mean of "
                f"{view.fit.hat.mean():.2f}; Cook's distance {number(view.cooks_d[rows].max(), 2)} "
                "at most. The regressors are unusual, but the response agrees with the other rows."
            )
        call = self.calls.function("influence_table")
        yield self.calls.finding("leverage", title, [evidence], call)

    def _mean(self) -> Iterator[Finding]:
        remedies, response = self._remedies, self._view.fit.sample.response
        if not remedies.steps:
            return
        first, *later = remedies.steps
        evidence = [f"With {first.change.in_words(response)}, the AIC {_gain(first)}."]
        evidence += [f"With {s.change.in_words(response)} too, it {_gain(s)}." for s in later]
        rivals = [c for c in remedies.rounds[0] if c is not first and c.is_clear][:2]
        if rivals:
            gains = [f"by {c.gain:.1f} with {c.change.in_words(response)}" for c in rivals]
            evidence.append(f"It would fall {', or '.join(gains)}.")
        if any(rival.gain > first.gain for rival in rivals):
            evidence.append("Of changes that fit about as well, the simplest is suggested.")
        with suppress(HeteroError):
            reset = ramsey_reset(self._plan.before.trial.thinned().view)
            figures = describe_statistic(reset.statistic, reset.df, reset.pvalue)
            evidence += [f"RESET on the present model: {figures}."] if reset.pvalue < 0.05 else []
        if (turn := turning_point(remedies.steps[-1].change, remedies.steps[-1].trial)) is not None:
            evidence.append(f"The parabola turns at {number(turn, 3)}, inside the data.")
        if remedies.mean.is_logged:
            evidence.append(
                f"The AIC is that of {response} itself, so the fits can be compared. The new "
                "coefficients describe relative changes, and get_prediction(back_transform=True) "
                "predicts in the original units."
            )
        if remedies.first_weighting.is_clear and not remedies.weighting.is_clear:
            evidence.append("The spread is then even.")
        evidence.append("" if remedies.has_new_variance else self._excused())
        title = _mean_title(first, response)
        if self._is_stuck:
            evidence.append("The model has no formula to change, so make the columns yourself.")
            named = first.change.curved or next(iter(first.change.logged), "")
            plot = self.calls.function("plot_residuals", *([repr(named)] if named else []))
            call = self.calls.function("boxcox") if first.change.log_response else plot
            yield self.calls.finding("curvature", title, evidence, call)
            return
        calls = self.calls.setting(formula=repr(remedies.mean.sample.formula))
        if remedies.mean.is_logged and self._subject.trial.function is not None:
            calls = calls.without_variance()
        yield self._refit("curvature", title, evidence, calls)

    def _unmended_mean(self) -> Iterator[Finding]:
        """Report a RESET that is beyond doubt, though none of the changes that were tried helps."""
        if self._remedies.rounds and (pvalue := reset_pvalue(self._remedies.mean)) < 0.001:
            evidence = (
                f"RESET gives {p_statement(pvalue)}, but no single log, curve or product mends it. "
                "A variable may be missing, or the relation may not be linear in its coefficients."
            )
            call = self.calls.function("plot_residuals", "'all'")
            yield self.calls.finding("curvature", "The mean has the wrong form.", [evidence], call)

    def _excused(self) -> str:
        rows = self._plan.excused
        if not len(rows):
            return ""
        verb = "stands out now, is" if len(rows) == 1 else "stand out now, are"
        return f"{name_rows(self._view, rows)}, which {verb} then ordinary."

    def _spread(self, weighting: Weighting) -> Iterator[Finding]:
        if not weighting.is_clear:
            return
        calls, tested, best = self.calls, weighting.tests.trial, weighting.best
        evidence = self._spread_evidence(weighting)
        weighted = not tested.fit.whitener.is_identity
        title = f"The spread is unequal{', even when weighted' if weighted else ''}."
        if (q := weighting.tests.tests.get(spread.KNOWN)) and q.pvalue < spread.LEVEL:
            title = "The rows scatter more than their known variances allow."
        if self._is_stuck and tested.changes:
            yield calls.finding("spread", title, evidence, calls.function("plot_variance"))
        elif best.function is not tested.function:
            evidence += [_choice(weighting), self._excused()]
            yield self._refit("spread", title, evidence, self._with_variance(best.function))
        elif weighting.method_fails:
            evidence.append(
                "The variance function will do, but its estimate from the squared residuals is "
                "far from the most likely one."
            )
            yield self._refit(
                "spread",
                title,
                evidence,
                calls.setting(method="'reml'")
                if best.fit.whitener.is_absolute
                else calls.with_estimated_weights(),
            )
        elif calls.cov_type == "nonrobust":
            if has_three_values(tested.sample.y):
                evidence.append("No variance function that was tried is clearly better.")
            else:
                evidence.append("That is in the nature of a response with two values.")
            evidence.append("Robust standard errors hold whatever its form.")
            robust = "HC-FGLS" if tested.function is not None else "HC3"
            yield self._refit("spread", title, evidence, calls.with_covariance(robust))

    def _with_variance(self, function: VarianceFunction | None) -> Calls:
        if function is None:
            return self.calls.without_variance()
        if function.fixed_scale:
            calls = self.calls.setting(variance=f"smh.{function!r}", method="'reml'")
            return (
                calls.with_covariance("knapp-hartung") if calls.cov_type == "nonrobust" else calls
            )
        calls = self.calls.with_estimated_weights()
        calls = calls.unsetting("variance")
        reads = input_of(function)
        if reads.form != "groups":
            return calls.setting(variance=f"smh.{function!r}")
        theirs = reads.spec == self._subject.groups_name
        return calls.setting(groups=self._subject.groups_code if theirs else repr(reads.spec))

    def _spread_evidence(self, weighting: Weighting) -> list[str]:
        trial, left_out = weighting.tests.trial, self._plan.left_out
        groups, tests = trial.groups, weighting.tests.tests
        provisos = ["the mean mended"] if trial.changes else []
        provisos += [f"{name_rows(self._view, left_out, False)} left out"] if len(left_out) else []
        evidence = [f"These tests have {' and '.join(provisos)}."] if provisos else []
        for subject, test in sorted(tests.items(), key=lambda item: item[1].pvalue)[:3]:
            against = groups.name if groups and subject == GROUPS else subject
            figures = describe_statistic(test.statistic, test.df, test.pvalue)
            evidence.append(f"{test.name.partition(' (')[0]} on {against}: {figures}.")
        if groups is not None and GROUPS in tests and tests[GROUPS].pvalue < 0.05:
            sd = np.sqrt(groups.total(trial.fit.wresid**2) / groups.sizes)
            low, high = groups.labels[[sd.argmin(), sd.argmax()]]
            evidence.append(
                f"The residual sd runs from {number(sd.min(), 3)} in {groups.name} {low} to "
                f"{number(sd.max(), 3)} in {groups.name} {high}."
            )
        if caution := level_caution(trial.view):
            evidence.append(caution.text)
        if trial.function is not None and not trial.with_excess:
            evidence.append("The weights were estimated, so the p-values are only descriptive.")
        return evidence

    def _bias(self) -> Iterator[Finding]:
        note = skew_bias_note(self._view.fit, self._totals)
        if not note:
            return
        title = "Skewed errors bias the weighted fit."
        stands_alone = self.calls.arguments.get("variance") == "None"  # a remedy needs no weights
        calls = self._subject.calls if stands_alone else self.calls
        if calls.cov_type == "kenward-roger":
            calls = calls.with_covariance("HC-FGLS")
        calls = calls.with_estimated_weights()
        if stands_alone:
            yield calls.finding("bias", title, [note], calls.refit())
        else:
            yield self._refit("bias", title, [note], calls)

    def _shape(self) -> Iterator[Finding]:
        shape, sample = self.shape, self._plan.after.trial.sample
        if not shape.is_clear:
            return
        when = " after the remedies above" if self._remedies.change_anything else ""
        evidence = [
            f"Skew {shape.skew:.2f} and kurtosis {shape.kurtosis:.2f}{when}, against 0 and 3 for "
            f"normal errors (omnibus {p_statement(shape.pvalue)}). Prediction intervals rest on "
            "normal errors, unless you pass errors='empirical'; the coefficients' own intervals "
            "depend on them far less."
        ]
        if len(self._plan.after.unusual.outliers):
            evidence.append(
                "Large residuals are part of this pattern, and no reason to drop a row."
            )
        is_plain = not self._remedies.change_anything and sample.has_constant
        is_plain &= not self._view.fit.whitener.is_absolute
        powers = shape.is_skewed and is_plain and sample.y.min() > 0
        title = f"The residuals {'are skewed' if shape.is_skewed else 'have heavy tails'}."
        call = self.calls.after_refit("boxcox" if powers else "plot_qq")
        yield self.calls.finding("shape", title, evidence, call)


def _largest_move(view: View, rows: Array) -> str:
    """Say which coefficient some rows move most, in its standard errors."""
    fit = view.fit
    moves = fit.solution.root @ unusual_rows.shift_without(view, rows)
    sizes = np.abs(moves) / np.maximum(np.linalg.norm(fit.solution.root, axis=1), 1e-300)
    if fit.sample.constant is not None and len(sizes) > 1:
        sizes[fit.sample.constant[0]] = 0
    j = int(sizes.argmax())
    now, then = fit.solution.params[j], fit.solution.params[j] - moves[j]
    return (
        f"Without {'it' if len(rows) == 1 else 'them'}, the coefficient of {fit.sample.names[j]} "
        f"moves from {number(now, 2)} to {number(then, 2)}."
    )


def _gain(step: Candidate) -> str:
    test = f" ({p_statement(step.pvalue)})" if step.change.adds_term else ""
    return f"falls by {step.gain:.1f}{test}"


def _mean_title(step: Candidate, response: str) -> str:
    change = step.change
    if change.product:
        return f"The effect of {change.product[0]} depends on {change.product[1]}."
    if change.factor:
        return f"The groups of {change.factor} differ in their means."
    if change.log_response:
        return f"The model fits better with {change.in_words(response)}."
    curved = change.curved or listing(change.logged, quote=False)
    return f"The response curves in {curved} more than the model allows."


def _choice(weighting: Weighting) -> str:
    """Say which variance function won, and by how much."""
    best, others = weighting.best, weighting.ranking[1:]
    text = (
        f"Of {len(weighting.ranking)} variance functions, {best.function or 'a constant'} has the "
        f"lowest BIC, {weighting.bic_gain:.1f} below the present one's"
    )
    if others[0].function is weighting.tests.trial.function:
        return f"{text}."
    margin = spread.bic(others[0]) - spread.bic(best)
    return f"{text} and {margin:.1f} below that of {others[0].function or 'a constant'}."
