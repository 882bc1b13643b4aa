"""Tests of whole terms, of types 1, 2 and 3."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.arguments import checked
from sm_hetero.comparisons.cells import weights_note, why_undetermined
from sm_hetero.comparisons.effects import Effect, TermEffects
from sm_hetero.comparisons.occupancy import Occupancy
from sm_hetero.design.coding import refuse_changed_frame
from sm_hetero.design.formula import Term, term_name
from sm_hetero.diagnostics.adapter import adapt
from sm_hetero.diagnostics.noted_table import with_notes
from sm_hetero.errors import EstimationError, HeteroError, listing, warn
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.contrasts import FitWithCovariance
from sm_hetero.inference.cov_types import plain_covariance
from sm_hetero.inference.significance import f_tail
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import column_norms, independent_columns

_MEANINGS = {
    1: "each term after those above it",
    2: "each term after all others that do not contain it",
    3: "each term with equal weights over the factors that it interacts with",
}
_ROUNDING = 1e-9  # the sine or cosine of an angle that is taken for zero


def _frame(estimates: FitWithCovariance) -> FitWithCovariance:
    """
    Return the weights and covariance that decide what "after another term" means.

    They are the fit's own, as in R. But then the hypothesis leans toward the cells whose variance
    came out small by chance, and a small-sample correction, being made for a fixed hypothesis,
    fails. Under such a correction they are those of the design and the known weights alone.
    """
    if estimates.covariance.rule is None and not estimates.allows_for_weights:
        return estimates
    fit = estimates.fit
    if fit.weights_estimated:
        fit = fit.first_stage
    return FitWithCovariance(fit, plain_covariance(fit, 1.0))


class Hypotheses:
    """Gives each term's hypothesis as directions in the covariance's orthonormal basis."""

    def __init__(self, estimates: FitWithCovariance, effects: TermEffects) -> None:
        self._estimates, self.effects = _frame(estimates), effects
        self._to_own_basis = self._estimates.columns @ estimates.covariance.root
        solution, coding = self._estimates.fit.solution, effects.coding
        self.cut_short: list[Term] = []  # terms whose type 3 hypothesis is only partly estimable
        # Angles are judged on columns of like size, so that the units do not matter.
        self._units = column_norms(solution.r[:, :-1])
        for numbers in {part.numbers for part in coding.parts}:
            columns = np.r_[tuple(p.columns for p in coding.parts if p.numbers == numbers)]
            self._units[columns] = self._units[columns].max() or 1.0
        self._undetermined = np.linalg.qr(solution.null * self._units[:, None])[0]

    def of_type(self, type: int) -> list[Array]:
        """Return the hypothesis of each term."""
        of_term = self._hierarchical if type == 2 else self._marginal
        found = self._sequential() if type == 1 else map(of_term, self.effects.terms)
        return [directions @ self._to_own_basis for directions in found]

    def _directions(self, effects: Iterable[Effect]) -> Array:
        """Return orthonormal directions for the part of some effects that the data determine."""
        contrasts = self.effects.contrasts(effects)
        mixes, cosines, _ = np.linalg.svd(contrasts @ self._undetermined)
        estimable = mixes[:, np.count_nonzero(cosines > _ROUNDING) :].T @ contrasts
        return np.linalg.qr((estimable * self._units @ self._estimates.covariance.root).T)[0].T

    def _sequential(self) -> Iterator[Array]:
        """Yield what each term adds to the constant and earlier terms."""
        columns = self._estimates.columns
        blocks = [self._constant(columns)]
        for term in self.effects.terms:
            spans = [part.columns for part in self.effects.coding.parts if part.term == term]
            blocks.append(columns[:, np.r_[tuple(spans)]] if spans else columns[:, :0])
        owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        ordered = np.hstack(blocks)
        kept = independent_columns(ordered)
        basis = np.linalg.qr(ordered[:, kept])[0]
        for position in range(1, len(blocks)):
            yield basis[:, owners[kept] == position].T

    def _constant(self, columns: Array) -> Array:
        """Return the constant's column, if the model has an intercept or a factor in its place."""
        for part in self.effects.coding.parts:
            if not part.numbers:
                coded: Array = np.ones((1, 1))
                for matrix in part.contrasts.values():
                    coded = np.kron(np.asarray(matrix), coded)
                mix = np.linalg.lstsq(coded, np.ones((len(coded), 1)))[0]
                if np.allclose(coded @ mix, 1):
                    return columns[:, part.columns] @ mix
        return columns[:, :0]

    def _hierarchical(self, term: Term) -> Array:
        """Return what a term adds to all the terms that do not contain it."""
        containing = self.effects.containing(term)
        both = self._directions(self.effects.only_in([term, *containing]))
        higher = self._directions(self.effects.only_in(containing))
        if not len(higher):
            return both
        own = np.linalg.svd(both @ higher.T)[0][:, len(higher) :].T @ both
        # Taking the higher terms as zero, use them to sharpen the estimates: regress them out
        # under the covariance, as car::Anova does. With equal variances nothing changes.
        inner = self._estimates.covariance.inner
        slopes = own @ inner @ higher.T @ linalg.pinvh(higher @ inner @ higher.T, rtol=1e-12)
        return own - slopes @ higher

    def _marginal(self, term: Term) -> Array:
        """Return a term's own effects, with equal weights over the other factors."""
        containing = self.effects.containing(term)
        of_term = self.effects.of_term
        others = (of_term[other] for other in of_term if other not in (term, *containing))
        directions = self._directions(of_term[term].difference(*others))
        if containing and len(directions) < len(self._hierarchical(term)):
            self.cut_short.append(term)
        return directions


@checked
def anova(
    res: RegressionResults, type: Literal[1, 2, 3] = 2, effect_sizes: bool = False
) -> pd.DataFrame:
    """
    Test each term of the model by a Wald F, under the fit's own covariance and df.

    No type depends on how the factors were coded, nor on whether a factor stands in for the
    intercept. With an empty cell, the part of each hypothesis that the data determine is tested.
    So is, under a robust covariance, the part that does not rest on a level with only one row.

    Types 1 and 2 weight the cells. Under ``"kenward-roger"``, ``"HC-FGLS"``, ``"HC2-BM"`` and
    ``"CR2"`` they do so by the design and any known weights, which keeps the size of the test in
    small samples. Under other covariances they also use the estimated variances, as R does.

    Parameters
    ----------
    res : RegressionResults
        An OLS, WLS or FGLS result, ours or statsmodels'. As in ``f_test``, the tests use the F
        distribution whatever ``use_t`` is.
    type : {1, 2, 3}
        Type 1 tests each term after those above it in the table. Type 2 tests it after all the
        others but the interactions that contain it. Type 3 tests it in the whole model, with
        equal weights over the factors that it interacts with, and with such covariates at zero.
    effect_sizes : bool
        Add the columns ``sum_sq``, ``mean_sq`` and ``partial_eta_sq``, and the row ``Residual``.
        They describe the weighted fit, whatever its covariance. Partial η² is a term's sum of
        squares over that plus the residual one.

    Returns
    -------
    DataFrame
        A row for each term but the intercept, with ``df``, ``df_denom``, ``F`` and ``pvalue``.
        A test that cannot be made is NaN, with a warning that says why.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> model = smh.fgls("Y ~ C(Region) + X1", smh.datasets.education(), groups="Region")
    >>> model.fit("reml", cov_type="kenward-roger").anova().pvalue.round(3).to_dict()
    {'C(Region)': 0.119, 'X1': 0.0}
    """
    if type not in (1, 2, 3) or isinstance(type, bool):
        raise HeteroError(f"type must be 1, 2 or 3; got {type!r}.")
    given = adapt(res)
    explicit = given.with_dummies("anova(), unlike wald_test_terms(),")
    estimates = explicit.estimates
    estimates.refuse_rounding_error()
    sample, is_aliased = estimates.fit.sample, estimates.fit.solution.null.size > 0
    coding = explicit.coding
    if is_aliased:  # only then are the data read, for their empty cells
        refuse_changed_frame(coding, sample)
    if type == 1 and explicit.results is not res:  # each slope is to be net of the absorbed effects
        written = given.fit.sample.terms
        order = sorted(coding.terms, key=lambda term: term_name(term) in written)
        coding = replace(coding, terms=tuple(order))
    effects = TermEffects(coding, Occupancy.of(coding, estimates.fit))
    hypotheses = Hypotheses(estimates, effects)
    if not (terms := effects.terms):
        raise HeteroError("The model has only an intercept, so it has no term to test.")
    directions = dict(zip(map(term_name, terms), hypotheses.of_type(type), strict=True))
    table, failures = _test_each(estimates, directions)
    for reason, names in failures.items():
        warn(f"There is no test of {listing(names, quote=False)}. {reason}")
    notes = [f"Type {type} tests: {_MEANINGS[type]}; cov_type={estimates.covariance.name!r}."]
    notes.append(weights_note(estimates))
    notes += effects.at_zero() if type == 3 else []
    if is_aliased:
        notes += _aliasing_notes(hypotheses, table)
    if effect_sizes:
        table = _with_sizes(table, estimates.fit, effects, type)
        notes += _notes_on_sizes(estimates)
    return with_notes(table, notes)


def _with_sizes(table: pd.DataFrame, fit: Fit, effects: TermEffects, type: int) -> pd.DataFrame:
    """Add the sums of squares, which are the Wald statistics at a scale of 1."""
    plain = FitWithCovariance(fit, plain_covariance(fit, 1.0))
    hypotheses, ssr = Hypotheses(plain, effects).of_type(type), fit.solution.ssr
    sums = np.array([plain.joint_test(h).chi2 if len(h) else np.nan for h in hypotheses])
    residual = pd.DataFrame({"df": fit.df_resid}, pd.Index(["Residual"], name="term"))
    return pd.concat([table, residual]).assign(
        sum_sq=[*sums, ssr],
        mean_sq=np.divide([*sums, ssr], [*map(len, hypotheses), fit.df_resid]),
        partial_eta_sq=[*(sums / (sums + ssr)), np.nan],
    )


def _notes_on_sizes(estimates: FitWithCovariance) -> Iterator[str]:
    fit = estimates.fit
    if fit.variance is not None or not fit.whitener.is_identity:
        yield (
            "Sums of squares are those of the weighted (whitened) rows. So partial_eta_sq is a "
            f"share of weighted variation, not of the variance of {fit.sample.response}, and it "
            "changes with the weights."
        )
    if estimates.covariance.name != "nonrobust" or fit.known_scale:
        yield "F comes from the covariance, so it need not be the ratio of two mean squares."


def _test_each(
    estimates: FitWithCovariance, directions: dict[str, Array]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Return the table, and the terms that could not be tested under each reason."""
    rows, failures = [], {}
    for name, whole in directions.items():
        basis, df, fvalue = estimates.testable_part(name, whole), np.nan, np.nan
        if len(basis):
            try:
                test = estimates.joint_test(basis, f"the test of {name}")
                if test.warning:
                    warn(test.warning)
                df, fvalue = test.df, test.fvalue
            except EstimationError as error:
                failures[name] = str(error)
        rows.append((len(basis), df, fvalue, f_tail(fvalue, len(basis), df)))
    index = pd.Index(directions, name="term")
    by_reason = {why: [n for n in failures if failures[n] == why] for why in failures.values()}
    return pd.DataFrame(rows, index, ["df", "df_denom", "F", "pvalue"]), by_reason


def _aliasing_notes(hypotheses: Hypotheses, table: pd.DataFrame) -> list[str]:
    """Say why some terms have fewer degrees of freedom than columns; warn if it harms a test."""
    grid = hypotheses.effects.grid
    notes = [
        f"{name} is nested in {listing(axis.parents, quote=False)}."
        for name, axis in grid.axes.items()
        if axis.parents
    ]
    why = why_undetermined(grid)
    if untested := table.index[table["df"] == 0].tolist():
        warn(f"The data leave nothing to test of {listing(untested, quote=False)}. {why}")
    if partial := [n for n in map(term_name, hypotheses.cut_short) if n not in untested]:
        warn(
            f"The data determine only part of the type 3 hypothesis of "
            f"{listing(partial, quote=False)}, and that part is tested. {why} Prefer type=2."
        )
    if grid.empty_cells() or not notes:
        notes.append(f"{why} Each row tests what the data determine.")
    return notes
