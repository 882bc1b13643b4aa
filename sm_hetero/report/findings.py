"""Writes the report's findings: what stands out, the evidence, and the call that mends it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.curvature import reset_test
from sm_hetero.diagnostics.influence import flag_rows
from sm_hetero.diagnostics.tied_residuals import level_caution
from sm_hetero.diagnostics.view import View
from sm_hetero.display import number, p_statement
from sm_hetero.errors import HeteroError, listing
from sm_hetero.inference.significance import describe_statistic
from sm_hetero.inference.skew_bias import skew_bias_note
from sm_hetero.inference.totals import Totals
from sm_hetero.linalg.qr import Array
from sm_hetero.report.calls import KR, Calls, Finding
from sm_hetero.report.dependence import FEWEST_CLUSTERS, Correlation, Correlations
from sm_hetero.report.forms import Change
from sm_hetero.report.mean import Candidate
from sm_hetero.report.plan import Plan
from sm_hetero.report.rows import GAP, GROSS_LEVEL, MAX_ROWS, joint_distance
from sm_hetero.report.shape_and_collinearity import Shape, collinearity
from sm_hetero.report.spread import GROUPS, SpreadTests, Weighting, is_short_series
from sm_hetero.report.subject import Subject
from sm_hetero.variance.base import VarianceFunction, input_of

MOST_CR2_CLUSTERS = 500  # past this, the usual clustered errors agree with CR2 and are quicker
NEAR_UNIT_ROOT = 0.9
DATED = pd.DatetimeIndex, pd.PeriodIndex
FADING = 0.1  # by how much neighbours must be more alike than any two rows, for AR1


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
        self._subject, self._plan, self._totals, self._fit = subject, plan, totals, totals.fit
        self.calls: Calls = subject.calls
        self._view, self._remedies = plan.before.trial.view, plan.remedies
        self.shape, self._is_robust = Shape.of(plan.after), subject.calls.allows_for_dependence
        self._is_known = subject.trial.fit.whitener.is_absolute  # which rules out a correlation
        # No refit can change the mean of a model of arrays.
        self._is_stuck = bool(self._remedies.steps) and self._fit.sample.formula is None

    def findings(self) -> list[Finding]:
        """Return what stands out, the most pressing first."""
        plan, unusual = self._plan, self._plan.after.unusual
        # Under long tails, or a spread that stays unequal, only a row far beyond them is a fault.
        beyond_the_tails = np.union1d(unusual.influential, unusual.gross(2 * GAP))
        is_uneven = self._remedies.weighting.is_clear and not self._remedies.has_new_variance
        rows = beyond_the_tails if self.shape.is_clear or is_uneven else unusual.rows
        early = np.intersect1d(plan.left_out, rows)
        same_scale = plan.after if self._remedies.mean.log_jacobian else plan.before
        gross = np.union1d(unusual.gross(), same_scale.unusual.gross())
        early = np.intersect1d(early, gross) if self._remedies.steps else early
        bends = bool(np.isin(early, plan.before.unusual.influential).any())
        found = [*self._rows(early), *self._leverage(bends), *self._dependence(is_certain=True)]
        if self._remedies.spread_leads:
            found += [*self._spread(self._remedies.first_weighting), *self._mean()]
        else:
            found += [*self._mean(), *self._spread(self._remedies.weighting)]
        found += [*self._bias(), *self._rows(np.setdiff1d(rows, early))]
        found += self._dependence(is_certain=False)
        found += self._unmended_mean() if not found else ()
        if warning := self.calls.adapter.warning:
            title, call = "Some standard errors cannot be trusted.", f"{self.calls.name}.summary()"
            found.insert(0, self.calls.finding("covariance", title, [warning], call))
        return [*found, *self._shape(), *collinearity(self._fit, self.calls)]

    def _refit(self, kind: str, title: str, evidence: list[str], calls: Calls) -> Finding:
        """Write a finding whose call is a refit, and run that to see what it changes."""
        trial, result = self._subject.trial, self.calls.result
        rows = None if kind == "rows" or len(trial.drawn) == len(trial.sample) else trial.drawn
        terms = [t for c in self._remedies.mean.changes for t in (c.curved, *c.product)]
        spans = [trial.sample.terms.get(term, slice(0)) for term in terms if kind == "curvature"]
        bent = [name for span in spans for name in trial.sample.names[span]]
        with suppress(HeteroError):
            evidence = [*evidence, movement(result(rows), calls.result(rows), kind, bent)]
        self.calls = calls
        return calls.finding(kind, title, evidence, calls.refit())

    def _dependence(self, is_certain: bool) -> Iterator[Finding]:
        """Report dependence in groups or in time; or else, that in an order of unknown meaning."""
        trial, before, after = self._subject.trial, self._plan.before, self._plan.after.dependence
        if self._is_robust or "correlation" in self.calls.arguments:
            return
        in_order, in_clusters, shared = (
            late.is_clear and early.pvalue < 0.05
            for early, late in zip(before.dependence, after, strict=True)
        )
        clusters, grouped = trial.clusters, max(after.in_clusters.value, after.shared.value)
        if self.calls.is_correlated:
            if is_certain and (in_order or in_clusters or shared):
                left = max(after, key=lambda part: part.is_clear)
                text = f"Whitened residuals have {left}. Try another structure, or CR2 errors."
                title, call = "The correlation misses some dependence.", "plot_autocorrelation"
                yield self.calls.finding("dependence", title, [text], self.calls.function(call))
            return
        if clusters is not None and (in_clusters or (shared and len(clusters) >= FEWEST_CLUSTERS)):
            # A series that passes through its groups, as through the seasons, is still a series.
            is_series = in_order and np.mean(np.diff(clusters.codes) == 0) < 0.5
            if not (is_series and after.in_order.value > grouped):
                fades = in_clusters and after.in_clusters.value > after.shared.value + FADING
                yield self._within(clusters, before.dependence, fades or not shared)
                return
        is_timed = bool(trial.times) or isinstance(trial.sample.index, DATED)
        is_timed |= before.dependence.in_order.value > NEAR_UNIT_ROOT
        if in_order and is_certain == (is_timed and clusters is None):
            yield self._serial(before.dependence.in_order, is_certain)

    def _correlated(self, calls: Calls, structure: str, subject: str) -> Calls:
        """Give the refit a correlation."""
        trial, times = self._subject.trial, self._subject.trial.times
        is_timed = structure == "AR1" and (subject or not trial.clusters)
        parts = filter(None, [subject, f"time={times.name!r}" if times and is_timed else ""])
        calls = calls.setting(correlation=f"smh.{structure}({', '.join(parts)})")
        function = self._remedies.end.function if "method" in calls.arguments else trial.function
        return self._weighted(calls, function) if function else calls

    def _weighted(self, calls: Calls, function: VarianceFunction | None) -> Calls:
        """Choose the method. Under a correlation, "loo" needs one variance for each subject."""
        clusters, spec = self._subject.trial.clusters, function and input_of(function).spec
        return calls.with_estimated_weights(bool(clusters and repr(spec) == repr(clusters.name)))

    def _within(self, clusters: Grouping, found: Correlations, fades: bool) -> Finding:
        times, code = self._subject.trial.times, self._subject.groups_code
        order, serial, shared = times.name if times else "the data", found.in_clusters, found.shared
        evidence = [
            f"Residuals of the same group have {shared}." * (shared.pvalue < 0.05),
            f"In a group, neighbours in {order} have {serial}." * (serial.pvalue < 0.05),
            f"The standard errors miss this. Only the {len(clusters):,} groups may be independent.",
        ]
        cov_type = "CR2" if len(clusters) <= MOST_CR2_CLUSTERS else "cluster"
        calls = self.calls.with_covariance(cov_type, f"'groups': {code}")
        if not self._is_known:
            calls = calls if len(clusters) >= FEWEST_CLUSTERS else self.calls.with_covariance(KR)
            calls = self._correlated(calls, "AR1" if fades else "Exchangeable", code)
        title = f"The rows depend on one another within {clusters.name}."
        return self._refit("dependence", title, evidence, calls)

    def _serial(self, serial: Correlation, is_timed: bool) -> Finding:
        watson = self._totals.residuals.durbin_watson
        evidence = [
            f"Neighbouring residuals have {serial}, with Durbin-Watson {watson:.2f}.",
            "If the order is that of time or place, the present standard errors cannot be trusted. "
            "If not, leave this call: the order may follow a variable that the model lacks, or "
            "groups that you can name with diagnose(groups=...)." * (not is_timed),
            "So strong a correlation is usual for series that trend. The slopes then come from "
            "their changes, and the level is all but unknown." * (serial.value > NEAR_UNIT_ROOT),
        ]
        title = "The rows depend on one another."
        title = title if is_timed else "Neighbouring rows are related. Is their order that of time?"
        calls = self._correlated(self.calls.with_covariance(KR), "AR1", "")
        robust = self.calls.with_covariance("HAC", "'maxlags': None")
        return self._refit("dependence", title, evidence, robust if self._is_known else calls)

    def _rows(self, rows: Array) -> Iterator[Finding]:
        if not len(rows):
            return
        plan, unusual, one = self._plan, self._plan.after.unusual, len(rows) == 1
        stood_out = np.isin(rows, plan.before.unusual.rows).all()
        checks = plan.before if stood_out else plan.after
        view = checks.trial.view
        rows = rows[np.argsort(-view.cooks_d[rows], kind="stable")]
        evidence = [
            f"{name_rows(self._view, rows[j : j + 1])}: standardized residual "
            f"{view.standardized[row]:.2f}, leverage {view.fit.hat[row]:.2f}, Cook's distance "
            f"{view.cooks_d[row]:.2f}."
            for j, row in enumerate(rows[:MAX_ROWS])
        ]
        far = np.isin(rows, unusual.outliers) | (np.abs(view.standardized[rows]) > 2)
        words = [("an outlier" if one else "outliers")] if far.all() else []
        words += ["influential"] if np.isin(rows, unusual.influential).all() else []
        what = ", and ".join(words) or "unusual"
        what = "influential together" if unusual.together and "influential" in words else what
        if np.isin(rows, checks.unusual.outliers).all():
            least = checks.unusual.sizes[rows].min()
            evidence.append(f"Against a fit of the other rows, |t| is {least:.1f} or more.")
        if not one:
            evidence.append(f"Together their distance is {joint_distance(view.fit, rows):.2f}.")
        evidence.append("No remedy that was tried explains this. Check the data, and compare fits.")
        title = f"{name_rows(self._view, rows)} {'is' if one else 'are'} {what}."
        if (stood_out or not self._is_stuck) and (calls := self.calls.without(rows)):
            yield self._refit("rows", title, evidence, calls)
        else:
            yield self.calls.finding("rows", title, evidence, self.calls.after_refit("plot_qq"))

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
        remedies, response = self._remedies, self._fit.sample.response
        if not remedies.steps:
            return
        first, *later = remedies.steps
        rival = " That is against the best weighted fit." if remedies.first_weighting.gain else ""
        evidence = [f"With {first.change.in_words(response)}, the AIC {_gain(first)}.{rival}"]
        evidence += [f"With {s.change.in_words(response)} too, it {_gain(s)}." for s in later]
        for c in [c for c in remedies.rounds[0] if c is not first and c.is_clear][:1]:
            evidence.append(f"With {c.change.in_words(response)}, it would fall by {c.gain:.1f}.")
        with suppress(HeteroError):
            test = reset_test(self._subject.trial.thinned().fit, [2, 3], "nonrobust", {})
            figures = describe_statistic(test.statistic, test.df, test.pvalue)
            evidence += [f"RESET on the present model: {figures}."] if test.pvalue < 0.05 else []
        if first.change.transform == "log":
            evidence.append("get_prediction(back_transform=True) predicts in the original units.")
        if first.change.is_elaborate:
            evidence.append("Plot the data first: so many bends can mean rows of several kinds.")
        if remedies.first_weighting.is_clear and not remedies.weighting.is_clear:
            evidence.append("The spread is then even.")
        evidence.append("" if remedies.has_new_variance else self._excused())
        title = _mean_title(first.change, response)
        if self._is_stuck:
            evidence.append("The model has no formula to change, so make the columns yourself.")
            named = first.change.curved or next(iter(first.change.logged), "")
            plot = self.calls.function("plot_residuals", *([repr(named)] if named else []))
            call = self.calls.function("boxcox") if first.change.transform else plot
            yield self.calls.finding("curvature", title, evidence, call)
            return
        calls = self.calls.setting(formula=repr(remedies.mean.sample.formula))
        if remedies.mean.log_jacobian and self._subject.trial.function is not None:
            calls = calls.without_variance()
        yield self._refit("curvature", title, evidence, calls)

    def _unmended_mean(self) -> Iterator[Finding]:
        """Report a RESET that is beyond doubt, though none of the changes that were tried helps."""
        trial = self._remedies.mean
        try:
            test = reset_test(trial.fit, [2, 3], "nonrobust", {})
            matters = test.pvalue < 0.001 and test.statistic * test.df[0] > 0.05 * test.df[1]
            is_even = matters and SpreadTests(trial).pvalue() > 0.05  # as RESET assumes
        except HeteroError:
            return
        if self._remedies.rounds and is_even and Correlations.of(trial).inflation == 1:
            evidence = (
                f"RESET gives {p_statement(test.pvalue)}, but no single log, curve or product "
                "mends it. A variable may be missing, or the relation may not be linear in its "
                "coefficients."
            )
            call = self.calls.function("plot_residuals", "'all'")
            yield self.calls.finding("curvature", "The mean has the wrong form.", [evidence], call)

    def _excused(self) -> str:
        rows = np.setdiff1d(self._plan.before.unusual.rows, self._plan.after.unusual.rows)
        verb = "stands out now, is" if len(rows) == 1 else "stand out now, are"
        return f"{name_rows(self._view, rows)}, which {verb} then ordinary." if len(rows) else ""

    def _spread(self, weighting: Weighting) -> Iterator[Finding]:
        # Dependence can explain a small p-value, but is reported first unless it is allowed for.
        shows = self._is_robust and weighting.tests.pvalue() < GROSS_LEVEL
        if not (weighting.is_clear or shows):
            return
        calls, tested, best = self.calls, weighting.tests.trial, weighting.best
        evidence = self._spread_evidence(weighting)
        weighted = tested.sample.weights is not None or tested.function is not None
        title = f"The spread is unequal{', even when weighted' if weighted else ''}."
        if weighting.tests.show_excess:
            title = "The rows scatter more than their known variances allow."
        if (self._is_stuck and tested.changes) or not weighting.is_clear:
            yield calls.finding("spread", title, evidence, calls.function("plot_variance"))
        elif best.function is not tested.function or (tested.freed and best is not tested):
            name = f"{best.function or 'a free scale'}, the best of {len(weighting.ranking)} tried"
            evidence += [f"With {name}, the AIC falls by {weighting.gain:.1f}.", self._excused()]
            yield self._refit("spread", title, evidence, self._with_variance(best.function))
        elif tested.function and tested.method in ("twostep", "iterate"):
            evidence.append("No other function helps. The recommended fit relies on it less.")
            yield self._refit("spread", title, evidence, calls.with_estimated_weights())
        else:
            none = "No variance function that was tried helps. Robust errors need none."
            short = "The series is too short for a variance function."
            evidence.append(short if is_short_series(tested) else none)
            if calls.cov_type in ("nonrobust", "fixed scale") and not calls.is_correlated:
                robust = "HC-FGLS" if tested.function is not None else "HC3"
                yield self._refit("spread", title, evidence, calls.with_covariance(robust))
            else:
                yield calls.finding("spread", title, evidence, calls.function("plot_variance"))

    def _with_variance(self, function: VarianceFunction | None) -> Calls:
        if function is None:
            return self.calls.without_variance()
        calls = self._weighted(self.calls, function)
        if function.fixed_scale and calls.cov_type == "nonrobust":
            calls = calls.with_covariance("knapp-hartung")
        reads = input_of(function)
        if reads.form != "groups":
            return calls.setting(variance=f"smh.{function!r}")
        theirs = reads.spec == self._subject.groups_name
        code = self._subject.groups_code if theirs else repr(reads.spec)
        return calls.unsetting("variance").setting(groups=code)

    def _spread_evidence(self, weighting: Weighting) -> list[str]:
        trial, tests = weighting.tests.trial, weighting.tests.tests
        least = sorted(tests, key=lambda subject: tests[subject].pvalue)[:2]
        evidence = [f"{weighting.tests.describe(subject)}." for subject in least]
        if (groups := trial.groups) and GROUPS in tests and tests[GROUPS].pvalue < 0.05:
            sd = np.sqrt(groups.total(trial.fit.wresid**2) / groups.sizes)
            low, high = groups.labels[[sd.argmin(), sd.argmax()]]
            evidence.append(
                f"The residual sd runs from {number(sd.min(), 3)} in {groups.name} {low} to "
                f"{number(sd.max(), 3)} in {groups.name} {high}."
            )
        if caution := level_caution(trial.view):
            evidence.append(caution.text)
        if trial.function is not None and not trial.freed:
            evidence.append("The weights were estimated, so the p-values are only descriptive.")
        return evidence

    def _bias(self) -> Iterator[Finding]:
        if not (note := skew_bias_note(self._fit, self._totals)):
            return
        stands_alone = self.calls.arguments.get("variance") == "None"  # a remedy needs no weights
        later, self.calls = self.calls, self._subject.calls if stands_alone else self.calls
        calls = self.calls.with_covariance("HC-FGLS") if self.calls.cov_type == KR else self.calls
        calls = calls.with_estimated_weights()
        yield self._refit("bias", "Skewed errors bias the weighted fit.", [note], calls)
        self.calls = later if stands_alone else calls

    def _shape(self) -> Iterator[Finding]:
        if not (shape := self.shape).is_clear:
            return
        when = " after the remedies above" if self._remedies.change_anything else ""
        evidence = [
            f"Skew {shape.skew:.2f} and kurtosis {shape.kurtosis:.2f}{when}, against 0 and 3 for "
            f"normal errors (omnibus {p_statement(shape.pvalue)}). Prediction intervals rest on "
            "normal errors, unless you pass errors='empirical'; the coefficients' own intervals "
            "depend on them far less. Large residuals are then no reason to drop a row."
        ]
        title = f"The residuals {'are skewed' if shape.is_skewed else 'have heavy tails'}."
        yield self.calls.finding("shape", title, evidence, self.calls.after_refit("plot_qq"))


def movement(old: RegressionResults, new: RegressionResults, kind: str, bent: list[str]) -> str:
    """Say which coefficient a remedy moves most, of those that keep their meaning."""
    before, after = (
        pd.DataFrame(np.c_[res.params, res.bse], res.model.exog_names, ["coef", "se"]).dropna()
        for res in (old, new)
    )
    shared = before.index.intersection(after.index).difference(bent, sort=False)
    shared = shared.difference(["Intercept", "const"], sort=False) if len(before) > 1 else shared
    if old.model.endog_names != new.model.endog_names or shared.empty:
        return "The coefficients change their meaning, so they cannot be compared."
    before, after = before.loc[shared], after.loc[shared]
    moves = (after.coef - before.coef).abs() / before.se
    name = (moves + 1e-6 * (after.se / before.se - 1).abs()).fillna(0).idxmax()
    (was, se), (now, new_se) = before.loc[name], after.loc[name]
    errors = f"its standard error from {number(se, 2)} to {number(new_se, 2)}"
    if moves[name] < 1e-6:
        return f"No coefficient moves. For {name}, this changes {errors}."
    digits = 2 if number(was, 2) != number(now, 2) else 4
    text = f"The coefficient of {name} moves from {number(was, digits)} to {number(now, digits)}"
    text += f", and {errors}." + " No other moves by more standard errors." * (len(shared) > 1)
    matters = abs(now - was) > abs(was) / 4 and max(abs(was) / se, abs(now) / new_se) > 2
    if matters and kind in ("spread", "dependence"):
        text += (
            " So this is no mere gain in precision: if the effect differs among the rows, or a "
            "variable is missing, the fits estimate different things. Report both."
        )
    return text


def _gain(step: Candidate) -> str:
    test = f" ({p_statement(step.pvalue)})" if step.change.adds_term else ""
    return f"falls by {step.gain:.1f}{test}"


def _mean_title(change: Change, response: str) -> str:
    if change.product:
        return f"The effect of {change.product[0]} depends on {change.product[1]}."
    if change.factor:
        return f"The groups of {change.factor} differ in their means."
    if change.transform:
        return f"The model fits better with {change.in_words(response)}."
    curved = change.curved or listing(change.logged, quote=False)
    return f"The response curves in {curved} more than the model allows."
