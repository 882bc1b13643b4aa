"""The checked arrays of one model, built from a formula or from arrays under one row mask."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_hetero.design.absorbed import Absorbed, SlopesRecipe, absorbed_terms
from sm_hetero.design.covariates import CovariateReader, Covariates, constant_column
from sm_hetero.design.expression import Expression, code_for
from sm_hetero.design.formula import (
    INTERCEPT,
    Term,
    parse_model,
    term_name,
    variables_in,
    warn_of_lost_terms,
    write_formula,
)
from sm_hetero.design.frames import as_frame, warn_if_shifted
from sm_hetero.design.grouping import Grouping, group_parts
from sm_hetero.design.mask import Dropped, RowMask, single_column
from sm_hetero.design.precision import is_rounded, restore_relations, rounded_sources
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.subjects import CorrelationInput, Subjects, SubjectsReader, subject_parts
from sm_hetero.design.subset import apply_subset, bind_condition
from sm_hetero.design.table import FITTED, Table
from sm_hetero.errors import DataError, warn
from sm_hetero.linalg.demeaned import Demeaned
from sm_hetero.linalg.effects import Levels
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.solve import spans
from sm_hetero.linalg.system import System


@dataclass(frozen=True, eq=False)
class VarianceInput:
    """What a variance function reads, and in which form."""

    form: Literal["groups", "column", "formula", "formula with intercept"]
    spec: Any  # None for the model's own regressors


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model uses, and what is needed to treat new rows in the same way."""

    y: Array
    x: Array
    table: Table
    response: str
    names: tuple[str, ...]
    terms: Mapping[str, slice]
    has_constant: bool  # true also if the columns only add up to one
    constant: tuple[int, float] | None  # the position and value of a constant column
    labelled: bool = True  # false if the user gave numpy arrays, and so expects them back
    formula: str | None = None
    recipe: Recipe | None = None
    response_source: Expression | None = None
    weights: Array | None = None
    weights_source: Expression | None = None
    covariates: Grouping | Covariates | None = None
    dropped: tuple[Dropped, ...] = ()
    trials: Array | None = None  # of a response that counts successes
    absorbed: Absorbed = field(default_factory=Absorbed)  # with any, x has the slopes alone
    subjects: Subjects | None = None  # if the errors are correlated

    def __len__(self) -> int:
        return len(self.y)

    @property
    def index(self) -> pd.Index:
        """The user's labels of the rows."""
        return self.table.index

    @cached_property
    def system(self) -> System:
        """The least-squares problem at the known weights."""
        return self.absorbed.system(self.x, self.y, self.weights)

    @property
    def expressions(self) -> list[Expression]:
        """Every expression that it was read through."""
        found = [self.response_source, self.weights_source]
        found += self.covariates.sources if self.covariates is not None else ()
        found += self.absorbed.sources
        found += self.subjects.sources if self.subjects else ()
        return [*filter(None, found), *(self.recipe.expressions if self.recipe else ())]

    @property
    def captured(self) -> dict[str, Any]:
        """The constants and functions that its expressions took from the user's scope."""
        scopes = [expression.scope for expression in self.expressions]
        return {name: value for scope in scopes for name, value in scope.items()}

    @property
    def subject(self) -> str:
        """What it models, for a one-line description."""
        quoted = repr(self.formula or self.response)
        return f"{quoted}, absorbing {self.absorbed}," if self.absorbed else quoted

    def levels_at(self, table: Table) -> Levels | None:
        """Find the absorbed levels of some rows; None if nothing is absorbed."""
        if not self.absorbed:
            return None
        return self.absorbed.levels if table is self.table else self.absorbed.levels_at(table)

    def variables_of(self, term: str) -> tuple[str, ...]:
        """Return the variables that a term, or the response, is made from."""
        if self.formula is None:
            return (term,)
        formula = parse_model(self.formula, self.table)
        codes = {term_name(codes): codes for codes in formula.terms}.get(term, [term])
        return tuple(name for name in variables_in(codes) if name in self.table)

    def take(self, rows: Array, reason: str | None = None) -> Sample:
        """Keep some rows, by position; with a ``reason``, record the others as dropped."""
        dropped = self.dropped
        if reason is not None:
            dropped = (*dropped, Dropped.of(reason, self.index.delete(rows)))
        return replace(
            self,
            y=self.y[rows],
            x=self.x.T.take(rows, axis=1).T,
            table=self.table.take(rows),
            weights=None if self.weights is None else self.weights[rows],
            covariates=None if self.covariates is None else self.covariates.take(rows),
            dropped=dropped,
            trials=None if self.trials is None else self.trials[rows],
            absorbed=self.absorbed.take(rows),
            subjects=self.subjects and self.subjects.take(rows),
        )

    def without_rows(self) -> Sample:
        """Keep only what is needed to treat new rows."""
        none = np.zeros(0, dtype=int)
        empty = replace(self.take(none), table=Table(pd.DataFrame(index=pd.RangeIndex(0))))
        empty = replace(empty, absorbed=self.absorbed.without_rows())
        empty = replace(empty, subjects=self.subjects and self.subjects.without_rows())
        return replace(empty, covariates=self.covariates and self.covariates.without_rows())

    def with_terms(self, terms: Sequence[Term]) -> Sample:
        """Return the sample of a formula with fewer terms, on the same rows."""
        assert self.recipe is not None and not self.absorbed
        recipe = self.recipe.with_terms(terms)
        position = {name: j for j, name in enumerate(self.names)}
        if all(name in position for name in recipe.names):
            x = np.asfortranarray(self.x[:, [position[name] for name in recipe.names]])
        else:
            x = recipe.matrix(self.table)
        smaller = replace(self, **_layout(recipe, x), formula=write_formula(self.response, terms))
        return smaller.following_regressors()

    def following_regressors(self) -> Sample:
        """Bring the variance's covariates up to date, if they are the regressors."""
        return self.with_own_covariates() if self.covariates and self.covariates.own else self

    def with_variance(self, variance: VarianceInput | None) -> Sample:
        """Read other variance covariates, from columns that are complete in these rows."""
        mask = RowMask(self.table, "raise")
        extras = Extras(mask, None, variance)
        mask.close()
        other = extras.attach(replace(self, covariates=None))
        return replace(self, covariates=other.covariates)

    def with_own_covariates(self) -> Sample:
        """Let the variance depend on the regressors."""
        if self.absorbed:
            raise DataError(
                "By default the variance depends on every regressor, and absorbed effects are too "
                "many for that. Name what it depends on, as in groups='firm' or variance='x'."
            )
        add = not self.has_constant
        return replace(self, covariates=Covariates.of_values(self.x, [*self.names], add, own=True))


def find_constant(x: Array) -> dict[str, Any]:
    """Return a sample's fields ``constant`` and ``has_constant``."""
    column = constant_column(x)
    if column is None:
        return {"constant": None, "has_constant": spans(x, np.ones(len(x)))}
    return {"constant": (column, float(x[0, column])), "has_constant": True}


def _layout(recipe: Recipe, x: Array) -> dict[str, Any]:
    return {
        "x": x,
        "recipe": recipe,
        "names": tuple(recipe.names),
        "terms": recipe.slices,
        **find_constant(x),
    }


class Extras:
    """The weights, and the inputs of the variance and the correlation, under the model's mask."""

    def __init__(
        self,
        mask: RowMask,
        weights: Any,
        variance: VarianceInput | None,
        correlation: CorrelationInput | None = None,
    ) -> None:
        self._mask, self._variance = mask, variance
        self._subjects = correlation and SubjectsReader(correlation, mask)
        self._weights = None if weights is None else mask.read_weights(weights)
        self._groups, self._reader = [], None
        if variance is None or variance.spec is None:
            return
        if variance.form == "groups":
            parts = group_parts(variance.spec, mask.table)
            self._groups = [mask.read(part, "groups") for part in parts]
        else:
            single = variance.form == "column"
            intercept = variance.form == "formula with intercept"
            self._reader = CovariateReader(variance.spec, mask, single, intercept)

    def attach(self, sample: Sample) -> Sample:
        """Add them to a sample, once the mask is closed."""
        mask = self._mask
        subjects = self._subjects.finish() if self._subjects else None
        sample = replace(sample, dropped=tuple(mask.dropped), subjects=subjects)
        if self._weights is not None:
            weights, source = mask.numbers(self._weights), self._weights.expression
            sample = replace(sample, weights=weights, weights_source=source)
        if self._groups:
            return replace(sample, covariates=Grouping.from_inputs(self._groups, mask))
        if self._reader is not None:
            return replace(sample, covariates=self._reader.finish(mask))
        return sample if self._variance is None else sample.with_own_covariates()


def _reserved(table: Table, specs: list[Any], variance: VarianceInput | None) -> list[str]:
    """Return the code of the weights, trials and groups, whose columns a dot leaves out."""
    if variance is not None and variance.form == "groups":
        specs += group_parts(variance.spec, table)
    names = [spec if isinstance(spec, str) else table.name_of(spec) for spec in specs]
    return [code_for(name, table) for name in names if name is not None]


def from_formula(
    text: Any,
    data: Any,
    *,
    weights: Any = None,
    variance: VarianceInput | None = None,
    correlation: CorrelationInput | None = None,
    subset: Any = None,
    missing: str = "drop",
    trials: Any = None,
    eval_env: Any = None,
    absorb: Any = None,
) -> Sample:
    """Build the sample of a formula. ``data`` may be the table of an earlier sample."""
    scope = None if eval_env is None else caller_scope(eval_env)
    if data is None:
        formula = parse_model(text)
        table, names = Table(pd.DataFrame(), scope=scope), formula.variables
        arrays = map(caller_scope(scope).get, names)
        table = Expression.bind(str(formula.response), table).rows_for(table, arrays)
    else:
        table = Table.open(data, scope)
        warn_if_shifted(table.frame)
        factors = [code for term in absorbed_terms(absorb, table) for code in term]
        specs = [weights, trials, *factors, *subject_parts(correlation, table)]
        formula = parse_model(text, table, _reserved(table, specs, variance))
    warn_of_lost_terms(text)
    if FITTED in formula.variables and FITTED not in table:
        raise DataError("_fitted can stand in a variance function, but not in the model's formula.")
    if not formula.terms:
        raise DataError(f"{text!r} has no regressor and no intercept. Add a term.")
    assert formula.response is not None
    mask = RowMask(apply_subset(table, subset), missing)
    has_condition = table.borrowed and isinstance(subset, str)
    used = bind_condition(subset, table)[0].columns if has_condition else []
    response = mask.read_response(formula.response)
    regressors = [mask.read_code(code) for code in formula.codes]
    extras = Extras(mask, weights, variance, correlation)
    totals = None if trials is None else mask.read(trials, "trials")
    effects = [[mask.read_code(code) for code in term] for term in absorbed_terms(absorb, table)]
    table = mask.close()
    source, value = mask.kept(response)
    y = np.array(single_column(response.name, value))
    # The effects stand for an intercept, so factors are coded as they would be beside one.
    terms = tuple(dict.fromkeys([INTERCEPT, *formula.terms])) if effects else formula.terms
    recipe, x = Recipe.learn(terms, [mask.kept(r) for r in regressors], table)
    absorbed = Absorbed.of([Grouping.from_inputs(e, mask) for e in effects])
    restore_relations(x, rounded_sources(recipe, table), absorbed)
    sample = Sample(
        y=y,
        table=table,
        response=formula.response,
        formula=formula.text,
        response_source=source,
        trials=None if totals is None else mask.numbers(totals),
        absorbed=absorbed,
        **_layout(recipe, x),
    )
    sample = extras.attach(sample)
    sample = _slopes_only(_without_lone_groups(sample)) if effects else sample
    return _detached(sample, used) if table.borrowed else sample


def _detached(sample: Sample, used: list[str]) -> Sample:
    """Put a sample beyond the reach of later edits, with no second copy of its own columns."""
    assert sample.recipe and sample.response_source
    columns = dict(zip(sample.names, sample.x.T, strict=True))
    pairs = [(source, columns.get(source.code)) for source in sample.recipe.expressions]
    pairs += [(sample.response_source, sample.y), (sample.weights_source, sample.weights)]  # type: ignore[list-item]
    copies = {s.syntax.bare: values for s, values in pairs if s and values is not None}
    used = [*used, *(name for source in sample.expressions for name in source.columns)]
    vars(sample)["table"] = sample.table.detached(used, copies)  # replace() would lose `system`
    return sample


def _without_lone_groups(sample: Sample) -> Sample:
    """Drop the variance groups whose rows are each alone in a level, and so have no residual."""
    while isinstance(groups := sample.covariates, Grouping):
        has_residuals = groups.total(~sample.absorbed.alone) > 0
        if has_residuals.all() or not has_residuals.any():
            break
        kept = np.flatnonzero(has_residuals[groups.codes])
        sample = sample.take(kept, "being alone in an absorbed level, so showing no variance")
        warn(str(sample.dropped[-1]))
    return sample


def _slopes_only(sample: Sample) -> Sample:
    """Leave out the intercept, and every other column that the absorbed effects explain."""
    assert sample.recipe
    demeaned = Demeaned.of(sample.absorbed.levels, sample.x[:, 1:], sample.y, sample.weights)
    varies = np.flatnonzero([column[:64].any() or column.any() for column in demeaned.x.T])
    recipe = SlopesRecipe(sample.recipe.terms, sample.recipe.factors, tuple((varies + 1).tolist()))
    if not varies.size:
        raise DataError(
            f"No regressor varies within the levels of {sample.absorbed}, so there is no slope to "
            "estimate. To compare the levels, put the factor in the formula, as in C(firm)."
        )
    x = np.asfortranarray(sample.x[:, recipe.kept]) if recipe.left_out else sample.x[:, 1:]
    slopes = replace(
        sample, x=x, recipe=recipe, names=tuple(recipe.names), terms=recipe.slices, constant=None
    )
    vars(slopes)["system"] = demeaned.with_columns(varies)  # the fit need not work it out again
    return slopes


def with_dummies(sample: Sample, what: str) -> Sample:
    """Return the same model with its absorbed factors in the formula, which ``what`` needs."""
    assert sample.recipe
    sample.absorbed.check_writable(what)
    table, factors, terms = sample.table, dict(sample.recipe.factors), list(sample.recipe.terms)
    for factor in sample.absorbed.factors:
        sources = [_as_factor(source, table) for source in factor.sources if source]
        factors |= {s.code: Factor.learn(s, s.evaluate(table), table)[0] for s in sources}
        terms.append(tuple(source.code for source in sources))
    recipe = Recipe(tuple(dict.fromkeys(terms)), factors)
    x = recipe.matrix(table)
    restore_relations(x, rounded_sources(recipe, table), Absorbed())
    return replace(
        sample,
        formula=write_formula(sample.response, recipe.terms),
        absorbed=Absorbed(),
        **_layout(recipe, x),
    )


def _as_factor(source: Expression, table: Table) -> Expression:
    return source if source.evaluate(table).marked else replace(source, code=f"C({source.code})")


def _array_frame(endog: Any, exog: Any) -> tuple[pd.DataFrame, bool]:
    """Return the regressors as a frame, and whether the user's inputs had labels."""
    labelled = [part for part in (exog, endog) if isinstance(part, (pd.Series, pd.DataFrame))]
    if hasattr(exog, "columns"):
        return as_frame(exog), True
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name), True
    values = np.ma.filled(exog.astype(float), np.nan) if np.ma.isMA(exog) else np.asarray(exog)
    if values.ndim not in (1, 2):
        raise DataError(
            f"exog must be a matrix with a column for each regressor; got shape {values.shape}. "
            "For a formula, use ols(), wls() or fgls()."
        )
    values = values[:, None] if values.ndim == 1 else values
    names = [f"x{j + 1}" for j in range(values.shape[1])]
    if hasattr(exog, "design_info"):
        names = exog.design_info.column_names
    elif values.dtype.kind in "fiub" and (constant := constant_column(values)) is not None:
        names = [*names[:constant], "const", *names[constant:-1]]
    index = labelled[0].index if labelled and len(labelled[0]) == len(values) else None
    return pd.DataFrame(values, index, names, copy=False), bool(labelled)


def from_arrays(
    endog: Any,
    exog: Any,
    *,
    weights: Any = None,
    variance: VarianceInput | None = None,
    correlation: CorrelationInput | None = None,
    missing: str = "drop",
) -> Sample:
    """Build the sample of a response and a matrix. No constant is added."""
    frame, labelled = _array_frame(endog, exog)
    has_index = any(isinstance(part, (pd.Series, pd.DataFrame)) for part in (endog, exog))
    mask = RowMask(Table(frame, indexed=has_index), missing)
    response, regressors = mask.read(endog, "endog"), mask.read(frame, "exog")
    extras = Extras(mask, weights, variance, correlation)
    table = mask.close()
    x = np.array(mask.kept(regressors)[1].data, order="F")
    names = tuple(map(str, frame.columns))
    copies = dict(zip(frame.columns, x.T, strict=True)) if frame.columns.is_unique else {}
    table = table.detached(frame.columns, copies)
    sources = [[(j, "")] * is_rounded(c) for j, (_, c) in enumerate(frame.items())]
    restore_relations(x, sources, Absorbed())
    label = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    sample = Sample(
        y=mask.numbers(response),
        x=x,
        table=table,
        response=str(label or "y"),
        names=names,
        terms={name: slice(j, j + 1) for j, name in enumerate(names)},
        labelled=labelled,
        **find_constant(x),
    )
    return extras.attach(sample)
