"""Counts the terms of a formula, stopping at the limit, before patsy writes them all out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any

from sm_hetero.limits import CROSSINGS, TERMS

_SUBJECT = "The formula"


def refuse_huge_expansion(nodes: Sequence[Any]) -> None:
    """Refuse a parse tree, given as its nodes from the root down, that has too many terms."""
    if not any(node.type in ("*", ":", "/", "**") for node in nodes):
        return
    # A term is a whole number, with one bit set for each expression that it multiplies.
    bits: dict[str, int] = {}
    terms_of: dict[int, set[int]] = {}
    for node in reversed(nodes):
        parts = [terms_of.pop(id(part)) for part in node.args]
        if node.type == "PYTHON_EXPR":
            terms = {bits.setdefault(node.token.extra, 1 << len(bits))}
        elif len(parts) == 2:
            terms = _combine(node, *parts)
        else:
            terms = parts[0] if parts else set()
        terms_of[id(node)] = terms


def _combine(node: Any, left: set[int], right: set[int]) -> set[int]:
    match node.type:
        case "-":
            return left - right
        case ":":
            return _crossed(left, right)
        case "*":
            terms = left | right | _crossed(left, right)
        case "/":
            terms = left | _crossed({reduce(or_, left, 0)}, right)
        case "**":
            power = str(getattr(node.args[1].token, "extra", ""))
            return _raised(left, int(power) if power.isdecimal() else 1)
        case "+":
            terms = left | right
        case _:
            return right
    TERMS.check(len(terms), _SUBJECT)
    return terms


def _raised(base: set[int], power: int) -> set[int]:
    terms, steps = base, min(power, len(base)) - 1
    for _ in range(steps):
        before, terms = terms, _crossed(base, terms)
        if terms == before:  # patsy would go on crossing to the end
            CROSSINGS.check(steps * len(base) * len(terms), _SUBJECT)
            break
    return terms


def _crossed(left: set[int], right: set[int]) -> set[int]:
    CROSSINGS.check(len(left) * len(right), _SUBJECT)
    terms: set[int] = set()
    for one in left:
        terms.update([one | other for other in right])
        TERMS.check(len(terms), _SUBJECT)
    return terms
