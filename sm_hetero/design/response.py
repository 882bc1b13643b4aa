"""The transform that a formula applies to its response, and the way back from it."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_hetero.design.coding import column_in
from sm_hetero.design.expression import Expression
from sm_hetero.design.sample import Sample
from sm_hetero.design.syntax import read_syntax
from sm_hetero.errors import HeteroError
from sm_hetero.linalg.qr import Array

# The power, multiplier and shift of each function.
_FUNCTIONS = {
    np.log: (0, 1, 0),
    np.log10: (0, 1 / np.log(10), 0),
    np.log2: (0, 1 / np.log(2), 0),
    np.log1p: (0, 1, 1),
    np.sqrt: (0.5, 1, 0),
    np.reciprocal: (-1, 1, 0),
}


@dataclass(frozen=True)
class ResponseTransform:
    """A response that is ``multiplier * (original + shift) ** power``; the power 0 is the log."""

    original: str
    power: float
    multiplier: float
    shift: float

    @classmethod
    def of(cls, sample: Sample) -> ResponseTransform:
        """Read a sample's response, or refuse one that has no transform that can be undone."""
        code = sample.response
        if not is_transformed(sample):
            raise HeteroError(
                f"back_transform=True undoes a transform in the formula, and {code} has none. "
                "Leave it out, or write the transform there, as in 'np.log(y) ~ x'."
            )
        source = sample.response_source or Expression.bind(code, sample.table)
        if found := _outer(ast.parse(code.strip(), mode="eval").body, source):
            inside, power, multiplier, shift = found
            inside, added = _less_constant(inside)
            is_rate = isinstance(inside, ast.BinOp) and isinstance(inside.op, ast.Div)
            parts = [inside.left, inside.right] if is_rate else [inside]
            names = [read_syntax(ast.unparse(part)).bare for part in parts]
            if all(name in source.columns for name in names):
                return cls(" / ".join(map(str, names)), power, multiplier, shift + added)
        raise HeteroError(
            f"back_transform=True cannot undo {code}. It knows np.log, np.log10, np.log2, "
            "np.log1p, np.sqrt and I(1 / y), of a column or a ratio of two, to which a number may "
            "be added. Write the response so, or transform the results yourself."
        )

    @property
    def is_log(self) -> bool:
        """Whether means go back to geometric means, and differences to ratios."""
        return self.power == 0 and self.shift == 0

    def apply(self, values: Array) -> Array:
        """Transform values of the original scale."""
        shifted = values + self.shift
        return self.multiplier * (shifted**self.power if self.power else np.log(shifted))

    def invert(self, values: Array) -> Array:
        """Return values to the original scale. A square root below zero counts as zero."""
        values = values / self.multiplier
        with np.errstate(divide="ignore", over="ignore"):
            if self.power == 0:
                return np.expm1(values) + (1 - self.shift) if self.shift else np.exp(values)
            return (np.maximum(values, 0) ** 2 if self.power > 0 else 1 / values) - self.shift

    def derivative(self, values: Array) -> Array:
        """Return the slope of :meth:`invert` at some values."""
        shifted = self.invert(values) + self.shift
        return shifted ** (1 - self.power) / (self.multiplier * (self.power or 1))

    def limits(self, estimate: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return intervals to the original scale. A reciprocal's that reaches zero is unbounded."""
        if self.power < 0:
            zero = np.copysign(0, estimate)
            lower, upper = (np.where(end * estimate <= 0, zero, end) for end in (lower, upper))
        ends = self.invert(lower), self.invert(upper)
        return np.minimum(*ends), np.maximum(*ends)


def is_transformed(sample: Sample) -> bool:
    """Tell whether the response is an expression, and not a column as it stands."""
    code = sample.response
    return bool(sample.formula) and not (column_in(code) or code in sample.table)


def _outer(node: ast.expr, source: Expression) -> tuple[Any, float, float, float] | None:
    """Return what the outermost operation is applied to, and its power, multiplier and shift."""
    match node:
        case ast.Call(ast.Name("I"), [inside], []):
            return _outer(inside, source)
        case ast.Call(called, [inside], []):
            function = _function(called, source)
            return (inside, *_FUNCTIONS[function]) if function in [*_FUNCTIONS] else None
        case ast.BinOp(left, ast.Div(), inside) if multiplier := _number(left):
            return inside, -1, multiplier, 0
        case ast.BinOp(inside, ast.Pow(), right) if (power := _number(right)) in (0.5, -1):
            return inside, power, 1, 0
    return None


def _function(node: ast.expr, source: Expression) -> Any:
    """Return what a name, such as ``np.log`` or ``ln``, stood for in the fit."""
    if isinstance(node, ast.Attribute):
        return getattr(_function(node.value, source), node.attr, None)
    name = getattr(node, "id", "")
    return source.scope.get(f"{name}()", source.scope.get(name))


def _less_constant(node: ast.expr) -> tuple[Any, float]:
    """Split ``y + 1`` into ``y`` and 1."""
    match node:
        case ast.BinOp(rest, ast.Add() | ast.Sub() as op, right) if added := _number(right):
            return rest, added if isinstance(op, ast.Add) else -added
        case ast.BinOp(left, ast.Add(), rest) if added := _number(left):
            return rest, added
    return node, 0


def _number(node: ast.expr) -> float:
    """Return the number that is written, or zero if it is anything else."""
    try:
        return float(ast.literal_eval(node))
    except (ValueError, TypeError):
        return 0.0
