"""
How a model's inputs are coded as columns, whether we, patsy or formulaic built them.

Our own formulas, statsmodels' formulas under patsy or formulaic, and plain matrices are all read
into a :class:`Coding`, so that what follows needs to know none of them.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int
from statsmodels.regression.linear_model import WLS

from sm_hetero.design.columns import as_code
from sm_hetero.design.formula import INTERCEPT, Term, parse
from sm_hetero.design.sample import Sample
from sm_hetero.design.scope import caller_scope
from sm_hetero.design.syntax import read_syntax
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError
from sm_hetero.linalg.qr import Array

_REFIT = "Fit the model with sm_hetero's ols(), wls() or fgls(), which keep what is needed."


@dataclass(frozen=True, eq=False)
class CodedInput:
    """One expression of a formula: a factor if it has levels, else one or more numbers a row."""

    variables: tuple[str, ...]  # the columns of the data that it reads
    evaluate: Callable[[Table], Array] | None  # gives level codes, or numbers
    levels: tuple[Any, ...] | None = None
    width: int = 1
    stands_for: str | None = None  # the column, if it is just that column, or C() of it


@dataclass(frozen=True, eq=False)
class Part:
    """Adjacent columns of one term: the products of some inputs, the first varying fastest."""

    term: Term
    columns: slice
    contrasts: Mapping[str, Array | None]  # for a factor, a row for each level; None for numbers
    scale: float = 1.0

    @property
    def numbers(self) -> frozenset[str]:
        """Its inputs that are not factors."""
        return frozenset(code for code, matrix in self.contrasts.items() if matrix is None)


@dataclass(frozen=True, eq=False)
class Coding:
    """A model's terms, their inputs and their columns."""

    terms: tuple[Term, ...]  # as written, but each interaction after the simpler terms
    inputs: Mapping[str, CodedInput]
    parts: tuple[Part, ...]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.parts[-1].columns.stop

    @property
    def factors(self) -> list[str]:
        """The inputs that have levels."""
        return [code for code, source in self.inputs.items() if source.levels is not None]

    def matrix(self, table: Table) -> Array:
        """Build the columns for the rows of a table."""
        count, values = len(table), {}
        for code, source in self.inputs.items():
            assert source.evaluate is not None
            values[code] = source.evaluate(table)
        blocks = []
        for part in self.parts:
            block = np.full((count, 1), part.scale)
            for code, contrast in part.contrasts.items():
                piece = (
                    values[code].reshape(count, -1) if contrast is None else contrast[values[code]]
                )
                with np.errstate(all="ignore"):
                    block = (piece[:, :, None] * block[:, None, :]).reshape(count, -1)
            blocks.append(block)
        return np.hstack(blocks)


def coding_of(sample: Sample, model: WLS) -> Coding:
    """Read the coding of a sample; ``model`` is consulted if statsmodels built the columns."""
    if (recipe := sample.recipe) is not None:
        inputs = {
            code: CodedInput(
                tuple(f.expression.columns), f.apply, f.levels, f.width, column_in(code)
            )
            for code, f in recipe.factors.items()
        }
        return _assemble(recipe.terms, inputs, _patsy_products(recipe.info))
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if spec is None:
        return _of_matrix(sample)
    coding = (_of_patsy if isinstance(spec, patsy.DesignInfo) else _of_formulaic)(spec, sample)
    if coding.width != len(sample.names):
        raise DataError(f"The model's columns are not those of its formula. {_REFIT}")
    return coding


def refuse_changed_frame(coding: Coding, sample: Sample) -> None:
    """Refuse a statsmodels result whose frame, which it does not copy, was edited after the fit."""
    if sample.recipe is not None or not len(sample):
        return
    for part in coding.parts:
        inputs = {code: coding.inputs[code] for code in part.contrasts}
        if not (inputs and all(source.variables for source in inputs.values())):
            continue
        if not _still_gives(replace(coding, inputs=inputs, parts=(part,)), sample):
            raise DataError(
                f"The data no longer give the values that {':'.join(inputs)} had in the fit. "
                "statsmodels keeps your frame and not a copy, so a later edit or sort in place "
                "reaches it. Fit again, or use sm_hetero's ols(), wls() or fgls()."
            )


def _still_gives(coding: Coding, sample: Sample) -> bool:
    """Tell whether a coding of one part gives its columns of the fit."""
    table, fitted = sample.table, sample.x[:, coding.parts[0].columns]
    noise = 1e-12 * np.abs(fitted).max(axis=0)
    # A lag or a mean was worked out before any row was dropped.
    for rows in (table, table.before_drops()):
        with suppress(DataError):
            if np.allclose(table.cut(coding.matrix(rows), rows), fitted, 1e-9, noise):
                return True
    return False


def column_in(code: str) -> str | None:
    """Return the name in ``g``, ``Q("g")`` or ``C(g, ...)``; None for any other expression."""
    try:
        node = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None
    if isinstance(node, ast.Call) and node.args:
        called = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        node = node.args[0] if called == "C" else node
    return read_syntax(ast.unparse(node)).bare


_Product = tuple[Term, Mapping[str, Array | None], float]


def _assemble(
    terms: Sequence[Term], inputs: Mapping[str, CodedInput], products: Sequence[_Product]
) -> Coding:
    """Lay the products out side by side."""
    parts, start = [], 0
    for term, contrasts, scale in products:
        widths = (inputs[c].width if m is None else m.shape[1] for c, m in contrasts.items())
        stop = start + math.prod(widths)
        parts.append(Part(term, slice(start, stop), contrasts, scale))
        start = stop
    return Coding(tuple(sorted(terms, key=len)), inputs, tuple(parts))


def _of_matrix(sample: Sample) -> Coding:
    """Make each column a term of its own."""
    products: list[_Product] = [((name,), {name: None}, 1.0) for name in sample.names]
    if sample.constant is not None:
        position, value = sample.constant
        products[position] = (INTERCEPT, {}, value)
    terms = [term for term, _, _ in products]
    return _assemble(terms, {term[0]: CodedInput((), None) for term in terms if term}, products)


def _patsy_products(info: patsy.DesignInfo) -> list[_Product]:
    products: list[_Product] = []
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            matrices = {f: contrast.matrix for f, contrast in subterm.contrast_matrices.items()}
            contrasts = {factor.name(): matrices.get(factor) for factor in subterm.factors}
            products.append((tuple(factor.name() for factor in term.factors), contrasts, 1.0))
    return products


def _of_patsy(info: patsy.DesignInfo, sample: Sample) -> Coding:
    inputs = {}
    for factor, learned in info.factor_infos.items():
        code = factor.name()
        variables = tuple(name for name in read_syntax(code).variables if name in sample.table)
        evaluate = partial(_evaluate_foreign, code, variables, partial(_by_patsy, learned))
        width = learned.num_columns or 1
        inputs[code] = CodedInput(variables, evaluate, learned.categories, width, column_in(code))
    # patsy puts the factors' columns first, whatever the order of the formula.
    terms = [tuple(factor.name() for factor in term.factors) for term in info.terms]
    written = parse(sample.formula).terms if sample.formula else ()
    terms = list(written) if set(written) == set(terms) else terms
    ordered = {code: inputs[code] for term in terms for code in term}
    return _assemble(terms, ordered, _patsy_products(info))


def _by_patsy(learned: patsy.FactorInfo, frame: pd.DataFrame) -> Array:
    value = learned.factor.eval(learned.state, frame)
    if learned.categories is None:
        return np.asarray(value, dtype=float)
    return np.asarray(categorical_to_int(value, learned.categories, patsy.NAAction()))


def _of_formulaic(spec: Any, sample: Sample) -> Coding:
    states = {factor.expr: state for factor, state in spec.factor_contrasts.items()}
    inputs: dict[str, CodedInput] = {}
    terms, products = [], []
    for written, scoped_terms, _ in spec.structure:
        factors = [factor for factor in written.factors if factor.eval_method.value != "literal"]
        for factor in factors:
            if factor.expr not in inputs:
                alone = spec.update(formula=[type(written)([factor])], structure=None)
                inputs[factor.expr] = _formulaic_input(spec, factor, alone, sample.table)
        terms.append(tuple(factor.expr for factor in factors))
        for scoped in scoped_terms:
            reduced = {part.factor.expr: part.reduced for part in scoped.factors}
            contrasts = {
                code: np.asarray(states[code].get_coding_matrix(less)) if code in states else None
                for code, less in reduced.items()
            }
            products.append((terms[-1], contrasts, float(scoped.scale)))
    # formulaic does not keep the user's functions, so those now in scope may be others.
    names = tuple(name for source in inputs.values() for name in source.variables)
    again = _evaluate_foreign("The formula", names, partial(_by_formulaic, spec), sample.table)
    if again.shape != sample.x.shape or not np.allclose(again, sample.x, rtol=1e-9):
        raise DataError(f"The formula does not give the columns that it gave in the fit. {_REFIT}")
    return _assemble(terms, inputs, products)


def _formulaic_input(spec: Any, factor: Any, alone: Any, table: Table) -> CodedInput:
    """Describe one factor of a formulaic model; ``alone`` is the model of that factor only."""
    code = spelled = factor.expr
    variables = tuple(sorted(str(v) for v in spec.factor_variables[factor] if v.source == "data"))
    for name in variables:
        spelled = as_code(name) if code == name else spelled.replace(f"`{name}`", as_code(name))
    build = partial(_by_formulaic, alone.update(ensure_full_rank=False))
    columns = partial(_evaluate_foreign, code, variables, build)
    if factor not in spec.factor_contrasts:
        return CodedInput(variables, columns, None, columns(table).shape[1], column_in(spelled))
    levels = tuple(spec.factor_contrasts[factor].levels)
    return CodedInput(variables, lambda t: columns(t).argmax(axis=1), levels, 1, column_in(spelled))


def _by_formulaic(spec: Any, frame: pd.DataFrame) -> Array:
    return np.asarray(spec.get_model_matrix(frame, context=caller_scope()), dtype=float)


def _evaluate_foreign(
    code: str, variables: Sequence[str], build: Callable[[pd.DataFrame], Array], table: Table
) -> Array:
    """Have another library evaluate an expression, on the columns as the user holds them."""
    frame = pd.DataFrame({name: table.raw(name).array for name in variables}, range(len(table)))
    try:
        with np.errstate(all="ignore"):
            values = build(frame)
    except Exception as error:  # the expression may run any code of the user's
        raise DataError(f"{code} could not be evaluated again: {error}. {_REFIT}") from error
    if len(values) != len(table):
        raise DataError(f"{code} does not give a value for each row. {_REFIT}")
    return values
