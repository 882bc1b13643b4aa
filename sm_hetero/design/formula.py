"""What a formula means: its terms, each a tuple of the expressions that it multiplies."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import patsy
from patsy.parse_formula import parse_formula

from sm_hetero.design.columns import as_code
from sm_hetero.design.expansion import refuse_huge_expansion
from sm_hetero.design.scope import STRING, with_names_quoted
from sm_hetero.design.syntax import read_syntax
from sm_hetero.design.table import Table
from sm_hetero.errors import DataError, named, warn

Term: TypeAlias = tuple[str, ...]
INTERCEPT: Term = ()

# A quoted string, which is passed over, or a dot that stands alone as a term.
_DOT = re.compile(rf"({STRING})|(?<![\w.)\]])\.(?![\w.])")


@dataclass(frozen=True)
class Formula:
    """A parsed formula; ``response`` is None for a right-hand side alone."""

    text: str
    response: str | None
    terms: tuple[Term, ...]

    @property
    def codes(self) -> list[str]:
        """The distinct expressions of the right-hand side."""
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @property
    def variables(self) -> list[str]:
        """Every variable that it names, the response's first."""
        return variables_in([*filter(None, [self.response]), *self.codes])


def variables_in(codes: Iterable[str]) -> list[str]:
    """Return the variables that some expressions name."""
    return list(dict.fromkeys(name for code in codes for name in read_syntax(code).variables))


def term_name(term: Term) -> str:
    """Name a term as patsy does."""
    return ":".join(term) or "Intercept"


def write_formula(response: str, terms: Sequence[Term]) -> str:
    """Write the formula that has exactly these terms."""
    pieces = [term_name(term) for term in terms if term]
    return f"{response} ~ {' + '.join(pieces if INTERCEPT in terms else ['0', *pieces]) or '1'}"


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Parse with patsy."""
    try:
        refuse_huge_expansion(_nodes(text))
        description = patsy.ModelDesc.from_formula(_nodes(text)[0])
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(
            f"The formula cannot be read: {error}\n"
            "Arithmetic goes inside I(), as in I(x**0.5), and an awkward name inside Q(), as in "
            "Q('net income'). R's (a + b)^2 is (a + b)**2; for R's '| g', pass absorb=\"g\" or "
            'groups="g".'
        ) from error
    except RecursionError as error:
        raise DataError(
            "The formula has more terms in a row than patsy can read. Write 'y ~ .' instead."
        ) from error
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    if len(left) > 1 or (left and len(left[0]) != 1):
        raise DataError(f"{text!r} has more than one response. Wrap arithmetic in I(): I(a + b).")
    return Formula(text, left[0][0] if left else None, tuple(right))


def _substitute_dot(text: str, replacement: str) -> str:
    return _DOT.sub(lambda match: match.group(1) or replacement, text)


def _sum_of(codes: Sequence[str]) -> str:
    """Add up terms as a balanced tree, since patsy recurses once for each plus in a row."""
    if len(codes) <= 100:
        return " + ".join(codes)
    return f"({_sum_of(codes[: len(codes) // 2])}) + ({_sum_of(codes[len(codes) // 2 :])})"


@lru_cache(maxsize=256)
def _nodes(text: str) -> list[Any]:
    """Return every node of patsy's parse tree, the root first."""
    nodes = [parse_formula(text)]
    for node in nodes:
        nodes += node.args
    return nodes


def _warn_of_idle_minus(text: str) -> None:
    """Warn of a minus that finds no term to take away, as in ``x - z`` meant as arithmetic."""

    def terms(node: Any) -> set[frozenset[str]]:
        return {frozenset(term) for term in parse(node.origin.relevant_code()).terms if term}

    for left, right in (n.args for n in _nodes(text) if n.type == "-" and len(n.args) == 2):
        if terms(right) and terms(right).isdisjoint(terms(left)):
            warn(
                f"In a formula, '- {right.origin.relevant_code()}' takes a term away, but none "
                "before it is spelled so, and it has no effect. For a difference, write I(a - b)."
            )


def _spelled_as_in(text: str, codes: Iterable[str]) -> dict[str, str]:
    """Match codes to the formula's own spellings, since to patsy ``x`` and ``Q("x")`` differ."""

    def meaning(code: str) -> str:
        return read_syntax(code).bare or code.replace('"', "'")

    written = [
        patsy.EvalFactor(n.token.extra).code for n in _nodes(text) if n.type == "PYTHON_EXPR"
    ]
    spellings = {meaning(code): code for code in written}
    return {code: spellings.get(meaning(code), code) for code in codes}


def parse_model(text: Any, table: Table | None = None, reserved: Collection[str] = ()) -> Formula:
    """Parse ``y ~ ...``. A dot is each column that the response and ``reserved`` do not read."""
    if not isinstance(text, str):
        raise DataError(
            f"formula must be a string such as 'y ~ x1 + x2'; got {type(text).__name__}. For "
            "arrays, use the classes OLS, WLS and FGLS."
        )
    text = with_names_quoted(text, None if table is None else table.scope)
    undotted = _substitute_dot(text, "_")
    formula = parse(undotted)
    if formula.response is None:
        raise DataError(f"{text!r} has no response. Write it as 'y ~ x1 + x2'.")
    if undotted == text:
        return formula
    if _substitute_dot(left := text.partition("~")[0], "_") != left:
        raise DataError(f"Name the response in {text!r}: a dot stands for the regressors.")
    if table is None:
        raise DataError("A dot stands for the other columns of data, so pass data=.")
    used = {*read_syntax(formula.response).variables, *(read_syntax(c).bare for c in reserved)}
    others = [name for name in table.frame.columns if name not in used]
    # In weights="1/x", x may be a column of variances or a regressor. Only the user knows.
    doubtful = [name for name in variables_in(reserved) if name in others]
    if len(others) == len(doubtful):
        raise DataError(f"The dot in {text!r} stands for nothing: no other column is left.")
    spelled = _spelled_as_in(undotted, map(as_code, table.frame.columns))
    if any(node.type == "-" for node in _nodes(undotted)):  # a wide frame is slow to parse
        _warn_of_idle_minus(_substitute_dot(text, f"({_sum_of(list(spelled.values()))})"))
    columns = {name: spelled[as_code(name)] for name in others}
    expanded = parse(_substitute_dot(text, f"({_sum_of(list(columns.values()))})"))
    labels = [n for n, code in columns.items() if code in expanded.codes and table.labels_rows(n)]
    if labels:
        warn(
            f"The dot leaves out {named('column', labels)}: text that differs in every row cannot "
            f"be a regressor. Write '. - {as_code(labels[0])}' to say so yourself."
        )
    unwanted = {columns[name] for name in labels}
    if doubtful:
        if lost := [n for n in doubtful if columns[n] in {*expanded.codes} - {*formula.codes}]:
            warn(
                f"The dot leaves out {named('column', lost)}, used for the weights, groups or "
                f"effects. Write '. + {as_code(lost[0])}' to make it a regressor too, or "
                f"'. - {as_code(lost[0])}' to leave it out."
            )
        kept = [code for name, code in columns.items() if name not in doubtful]
        expanded = parse(_substitute_dot(text, f"({_sum_of(kept)})"))
    terms = tuple(term for term in expanded.terms if unwanted.isdisjoint(term))
    return Formula(write_formula(formula.response, terms), formula.response, terms)


def update_formula(old: str, new: str) -> str:
    """Write out ``new``, in which a dot means the same side of ``old``, as in R's update()."""
    formula, undotted = parse(old), _substitute_dot(new, "_")
    if undotted == new and parse(new).response is not None:
        return new
    parse(undotted)  # for its message, if the text is no formula
    warn_of_lost_terms(new)
    tilde = _nodes(undotted)[0].token
    start, end = (tilde.origin.start, tilde.origin.end) if tilde else (0, 0)
    left = _substitute_dot(new[:start].strip() or ".", str(formula.response))
    spelled = _spelled_as_in(undotted, formula.codes)
    terms = _sum_of([":".join(spelled[c] for c in term) for term in formula.terms if term]) or "1"
    intercept = "1" if INTERCEPT in formula.terms or undotted[end:] == new[end:] else "0"
    updated = parse(f"{left} ~ {intercept} + {_substitute_dot(new[end:], f'({terms})')}")
    _warn_of_idle_minus(updated.text)
    return write_formula(str(updated.response), updated.terms)


@lru_cache(maxsize=256)
def _lost_powers(text: str) -> list[tuple[slice, str]]:
    """Find each ``x**2`` and ``x*x``, which cross x with itself; and what was meant by it."""
    found, nodes = [], _nodes(text)[:1]
    for node in nodes:
        codes = [part.origin.relevant_code() for part in node.args if part.type == "PYTHON_EXPR"]
        power = node.type == "**" and node.args[0].type == "PYTHON_EXPR"
        if power or (node.type in ("*", ":") and len(codes) == 2 and codes[0] == codes[1]):
            meant = node.origin.relevant_code() if power else f"{codes[0]}**2"
            found.append((slice(node.origin.start, node.origin.end), f"I({meant})"))
        else:
            nodes += node.args
    return sorted(found, key=lambda each: -each[0].start)


def warn_of_lost_terms(text: str) -> None:
    """Warn of a power or a difference that the formula's algebra makes vanish."""
    if (undotted := _substitute_dot(text, "1")) == text:  # else it is checked as the dot is read
        _warn_of_idle_minus(text)
    for span, meant in _lost_powers(undotted):
        warn(
            f"In a formula, {text[span]} crosses a term with itself, which adds nothing. For the "
            f"power, write {meant}."
        )


def parse_side(text: str, table: Table) -> Formula:
    """Parse a right-hand side, in which ``x**2`` is the square; or a column's plain name."""
    text = as_code(text) if text in table else with_names_quoted(text, table.scope)
    with suppress(patsy.PatsyError):  # parse() explains it
        for span, meant in _lost_powers(text):
            text = f"{text[: span.start]}{meant}{text[span.stop :]}"
    formula = parse(text)
    if formula.response is not None:
        raise DataError(f"{text!r} should be a right-hand side only, such as 'z1 + z2'.")
    _warn_of_idle_minus(text)
    return formula
