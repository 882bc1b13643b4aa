"""The changes to the mean that a report tries. Each is made on arrays, so needs no formula."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, combinations

import numpy as np
from scipy.interpolate import CubicSpline

from sm_hetero.design.formula import INTERCEPT, Term, parse, term_name, variables_in, write_formula
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.design.syntax import read_syntax
from sm_hetero.errors import listing
from sm_hetero.linalg.qr import Array

POWERS = {"log": 0, "square root": 0.5, "reciprocal": -1}  # of the response
_CODES = {"log": "np.log({})", "square root": "np.sqrt({})", "reciprocal": "I(1 / {})"}
WIDEST_PRODUCT = 12  # in columns
SPLINE_DFS = (4, 8)
LEAST_RANGE_TO_LOG = 1.2  # over a narrower range, a log is nearly a straight line


class Design:
    """A sample's columns by term, and by the expressions that its terms multiply."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        written = parse(sample.formula).terms if sample.formula else ()
        known = {term_name(term): term for term in written}
        # In the formula's order, so that a new formula reads like the user's.
        names = [*(name for name in known if name in sample.terms), *sample.terms]
        self.columns: dict[Term, Array] = {
            known.get(name, (name,)): sample.x[:, sample.terms[name]]
            for name in names
            if sample.names[sample.terms[name]]  # absorbed effects can leave a term no column
        }
        self.codes = list(dict.fromkeys(code for term in self.columns for code in term))

    def variables(self, *codes: str) -> set[str]:
        """Return the variables behind some expressions."""
        return set(variables_in(codes) if self.sample.formula else codes)

    def is_variable(self, code: str) -> bool:
        """Tell whether an expression is a variable as it stands."""
        return self.sample.formula is None or read_syntax(code).bare is not None

    def values(self, code: str) -> Array | None:
        """Return an expression's values, if it is one column of numbers."""
        if (code,) in self.columns:
            span = self.sample.terms[code]
            return self.sample.x[:, span.start] if self.sample.names[span] == (code,) else None
        name, table = read_syntax(code).bare, self.sample.table
        if name is None or name not in table:
            return None
        column = table.column(name)
        return column.to_numpy(float) if column.ndim == 1 and column.dtype.kind in "fiu" else None

    def first_uses(self) -> list[str]:
        """Return the expressions that bring in a new variable: ``x``, but not a later square."""
        seen: set[str] = set()
        found = []
        for code in sorted(self.codes, key=lambda code: not self.is_variable(code)):
            if not self.variables(code) <= seen:
                found.append(code)
            seen |= self.variables(code)
        return [code for code in self.codes if code in found]

    def rebuilt(self, columns: dict[Term, Array], response: str, y: Array) -> Sample:
        """Return the sample with other terms and another response."""
        old, edges = self.sample, [0, *accumulate(block.shape[1] for block in columns.values())]
        implied = [INTERCEPT] if old.absorbed else []
        names: list[str] = []
        for term, block in columns.items():
            name, width = term_name(term), block.shape[1]
            fresh = [name] if width == 1 else [f"{name}[{j}]" for j in range(width)]
            names += old.names[old.terms[name]] if name in old.terms else fresh
        return replace(
            old,
            y=y,
            x=np.concatenate([block.T for block in columns.values()]).T,
            response=response,
            names=tuple(names),
            terms={term_name(term): slice(*edges[j : j + 2]) for j, term in enumerate(columns)},
            formula=old.formula and write_formula(response, [*implied, *columns]),
            recipe=None,
        ).following_regressors()


@dataclass(frozen=True)
class Change:
    """Transforms to make, or terms to add."""

    transform: str = ""  # one of POWERS
    logged: tuple[str, ...] = ()
    curved: str = ""  # a regressor, to be given a power or a spline
    power: int = 0
    spline_df: int = 0
    product: Term = ()
    factor: str = ""  # the groups, to be given a mean each

    @property
    def adds_term(self) -> bool:
        """Whether the model before the change is a special case of the one after it."""
        return not (self.transform or self.logged)

    @property
    def is_elaborate(self) -> bool:
        """Whether it bends the mean more than once."""
        return self.power > 2 or self.spline_df > 0

    @property
    def term(self) -> Term:
        """The term that it adds."""
        code = self.curved
        if self.spline_df:
            return (f"cr({code}, df={self.spline_df}, constraints='center')",)
        if self.power:
            is_sum = not code.isidentifier() and not code.endswith(")")
            return (f"I({f'({code})' if is_sum else code} ** {self.power})",)
        return self.product or (f"C({self.factor})",)

    def added(self, design: Design, groups: Grouping | None) -> Array:
        """Return the columns that it adds."""
        if df := self.spline_df:  # what a natural spline adds to a line, at patsy's knots
            x = np.asarray(design.values(self.curved))
            knots = np.quantile(np.unique(x), np.linspace(0, 1, df + 1))
            return CubicSpline(knots, np.eye(df + 1)[:, 1:-1], bc_type="natural")(x)
        if self.power:
            return np.asarray(design.values(self.curved))[:, None] ** self.power
        if self.product:
            left, right = (design.columns[code,] for code in self.product)
            return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        assert groups is not None
        return np.eye(len(groups))[groups.codes, 1:]

    def applied(self, sample: Sample, groups: Grouping | None) -> Sample:
        """Make the change."""
        design, columns = Design(sample), {}
        values = {code: np.asarray(design.values(code)) for code in self.logged}
        for term, block in design.columns.items():
            for code in values.keys() & set(term):
                block = block * (np.log(values[code]) / values[code])[:, None]
            columns[tuple(f"np.log({code})" if code in values else code for code in term)] = block
        if self.adds_term:
            line = [columns.pop((self.curved,))] if self.spline_df else []
            columns[self.term] = np.hstack([*line, self.added(design, groups)])
        power = POWERS.get(self.transform, 1)
        response = _CODES.get(self.transform, "{}").format(sample.response)
        return design.rebuilt(columns, response, sample.y**power if power else np.log(sample.y))

    def in_words(self, response: str) -> str:
        """Say what the change is, as in ``the logs of y and x``."""
        if self.transform not in ("", "log"):
            logs = f" and {Change(logged=self.logged).in_words(response)}" if self.logged else ""
            return f"the {self.transform} of {response}{logs}"
        names = [response, *self.logged] if self.transform else self.logged
        if names:
            return f"the log{'s' if len(names) > 1 else ''} of {listing(names, quote=False)}"
        if self.spline_df:
            return f"a spline of {self.spline_df} df in {self.curved}"
        if self.power:
            return f"the {'square' if self.power == 2 else 'cube'} of {self.curved}"
        if self.product:
            return f"the product {term_name(self.product)}"
        return f"a mean for each group of {self.factor}"


def has_three_values(values: Array) -> bool:
    """Tell whether values are more than a constant or a dummy."""
    return bool(((values > values.min()) & (values < values.max())).any())


def usable_transforms(sample: Sample) -> dict[str, list[str]]:
    """Return the transforms worth trying on each variable. Only a root can take a zero."""
    design = Design(sample)
    values = {code: design.values(code) for code in design.codes} | {sample.response: sample.y}
    return {
        code: [name for name, power in POWERS.items() if power > 0 or least > 0]
        for code, column in values.items()
        if sample.has_constant  # or else the fit of a log would depend on the units
        and column is not None
        and design.is_variable(code)
        and 0 <= LEAST_RANGE_TO_LOG * (least := column.min()) < column.max()
        and has_three_values(column)
    }


def curves(design: Design) -> Iterator[Change]:
    """Yield each regressor's square, its cube and its splines."""
    for code in design.first_uses():
        values = design.values(code)
        if values is None or not has_three_values(values):
            continue
        yield from (Change(curved=code, power=power) for power in (2, 3))
        uses = [term for term in design.columns if design.variables(*term) & design.variables(code)]
        if uses == [(code,)] and design.sample.has_constant:
            distinct = len(np.unique(values))
            yield from (Change(curved=code, spline_df=k) for k in SPLINE_DFS if distinct >= 6 * k)


def loggable_regressors(design: Design, usable: dict[str, list[str]]) -> list[str]:
    """Return the regressors that can be logged, since no other expression uses them too."""
    uses = Counter(name for code in design.codes for name in design.variables(code))
    positive = [code for code in design.codes if "log" in usable.get(code, ())]
    return [code for code in positive if uses[min(design.variables(code))] == 1]


def products(design: Design, codes: list[str]) -> Iterator[Change]:
    """Yield the product of each pair of some main effects, unless the model has it."""
    present = set(map(frozenset, design.columns))
    for pair in combinations(codes, 2):
        left, right = (design.columns[code,].shape[1] for code in pair)
        if frozenset(pair) not in present and left * right <= WIDEST_PRODUCT:
            yield Change(product=pair)
