"""What the source of one expression shows, before it is run."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sm_hetero.errors import DataError

_HANDLES_GAPS = re.compile(r"\b(isna|notna|isnull|notnull|isnan|isfinite|fillna|nan_to_num)\(")
_MAKES_GAPS = re.compile(r"nan|(?<!\bnp)\.[a-z_]+\(")
_SUMMARY = re.compile(
    r"\b(nan)?(mean|average|median|sum|std|var|min|max|quantile|percentile|qcut|rank|zscore|len)\("
)


@dataclass(frozen=True)
class Syntax:
    """The names that an expression uses, by role, and what kind of expression it is."""

    variables: tuple[str, ...]
    functions: tuple[str, ...]
    tested: tuple[str, ...]  # variables inside a condition, which would take a NaN for False
    bare: str | None  # the column, if the expression is nothing more
    is_condition: bool
    handles_gaps: bool  # it deals with missing values itself
    can_be_undefined: bool  # by / or **, whose faults pandas hides; shift() makes NaNs on purpose
    summarizes: bool  # each row's value depends on the other rows, as in x - x.mean()


def _variable(node: ast.AST) -> Any:
    """Return the name in ``x`` or ``Q("x")``, or None for any other node."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


def _is_condition(node: ast.AST) -> bool:
    logical = isinstance(getattr(node, "op", None), (ast.BitAnd, ast.BitOr, ast.Invert))
    method = isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("between", "isin")
    return logical or method or isinstance(node, ast.Compare)


@lru_cache(maxsize=4096)
def read_syntax(code: str) -> Syntax:
    """Parse an expression."""
    try:
        root = ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise DataError(
            f"{code!r} is neither a column of the data nor a valid expression. In a formula, "
            f"write a name with spaces or symbols as Q({code!r})."
        ) from error
    nodes = list(ast.walk(root))
    if any(
        isinstance(n, ast.BinOp)
        and isinstance(n.op, ast.BitXor)
        and isinstance(n.right, ast.Constant)
        for n in nodes
    ):
        raise DataError(f"In {code}, ^ is not a power. Write **, and in a formula I(x**2).")
    called = [n.func for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
    local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    local |= {n.arg for n in nodes if isinstance(n, ast.arg)}

    def variables(among: Iterable[ast.AST]) -> tuple[str, ...]:
        names = (_variable(node) for node in among if node not in called)
        return tuple(dict.fromkeys(n for n in names if n is not None and n not in local))

    return Syntax(
        variables=variables(nodes),
        functions=tuple(dict.fromkeys(node.id for node in called)),
        tested=variables(part for node in nodes if _is_condition(node) for part in ast.walk(node)),
        bare=_variable(root),
        is_condition=_is_condition(root),
        handles_gaps=bool(_HANDLES_GAPS.search(code)),
        can_be_undefined=("/" in code or "**" in code) and not _MAKES_GAPS.search(code),
        summarizes=bool(_SUMMARY.search(code)) and "axis" not in code and not _variable(root),
    )
