"""Error messages for formulas written as in R, each with the spelling that works here."""

from __future__ import annotations

import ast

import numpy as np

from sm_hetero.errors import DataError

_FROM_R = {
    "poly": "x + I(x**2) for poly(x, 2), or bs(x, df=4) for a spline",
    "factor": "C(g) for factor(g)",
    "as.factor": "C(g) for as.factor(g)",
    "as.numeric": "x.astype(float) for as.numeric(x)",
    "relevel": "C(g, Treatment('b')) for relevel(g, 'b')",
    "ordered": "C(g, Poly) for ordered(g)",
    "interaction": "C(a):C(b) for interaction(a, b)",
    "ns": "cr(x, df=3, constraints='center') for ns(x, 3)",
    "ifelse": "np.where(x > 0, a, b) for ifelse(x > 0, a, b)",
    "offset": "I(y - z) ~ x for y ~ x + offset(z)",
    "lag": "x.shift(1) for lag(x)",
    "cut": "pd.cut(x, [0, 1, 2]) for cut(x, c(0, 1, 2))",
    "c": "[1, 2] for c(1, 2)",
    "sd": "x.std() for sd(x)",
    "ln": "np.log",
}
BAR = (
    """'|' does not mean 'by group' or 'given' here. Write groups="g" for a variance in each """
    """group, absorb="g" or C(g) for an intercept in each, or x * C(g) for a slope in each too. """
    "To combine conditions, write (a == 1) | (b == 1)."
)
LOGIC = " For a condition on each row, write (a > 1) & (b < 2), a | b, ~a or a.isin([1, 2])."


def undefined_function(code: str, name: str) -> DataError:
    """Explain a call of a function that is not defined."""
    spelling = _FROM_R.get(name, f"np.{name}" if hasattr(np, name) else None)
    hint = f"Write {spelling}." if spelling else "Define or import it first."
    return DataError(f"{code} calls {name}(), which is not defined. {hint}")


def unreadable(code: str) -> DataError:
    """Explain text that is not Python."""
    code = code.replace(" .", ".")  # patsy makes x.1 into x .1
    quoted = f"a name with spaces or symbols as Q({code!r})"
    spelling = _FROM_R.get(code.partition("(")[0], quoted)
    return DataError(
        f"{code!r} is neither a column of the data nor a valid expression. In a formula, write "
        f"{spelling}."
    )


def weight_for_variance(text: str) -> DataError | None:
    """Explain a weight, such as 1/x**2, that stands where a variance formula belongs."""
    try:
        match ast.parse(text.strip().replace("^", "**"), mode="eval").body:
            case ast.BinOp(ast.Constant(1), ast.Div(), size):
                exponent: object = 1
            case _:
                return None
    except SyntaxError:
        return None
    match size:
        case ast.BinOp(base, ast.Pow(), ast.Constant(power)):
            size, exponent = base, power
        case ast.Call(function, [base]) if ast.unparse(function) in ("sqrt", "np.sqrt"):
            size, exponent = base, 0.5
    call = f'Power("{ast.unparse(size)}", exponent={exponent})'
    return DataError(
        f"{text!r} is a weight, and not a formula for the variance. Write {call}. If the size is "
        'that of the response, use "_fitted" for it.'
    )
