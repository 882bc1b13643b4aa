"""Summaries as text, CSV, HTML and LaTeX, with the user's labels escaped in each."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_hetero.arguments import checked
from sm_hetero.markup import TextTable, csv_line, escape_latex

WIDTH = 78


def number(value: Any, digits: int = 4) -> str:
    """Format to at least ``digits`` significant digits, with no exponent at everyday sizes."""
    if isinstance(value, (str, bool, np.bool_)):
        return str(value)
    if isinstance(value, (int, np.integer)):
        return f"{value:d}"
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    decimals = digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:.{max(decimals, 0)}f}"


def estimate(value: float) -> str:
    """Format a coefficient: four significant digits, and three decimals as textbooks print."""
    return f"{value:.3f}" if 1 <= abs(value) < 1e6 else number(value)


def probability(value: float) -> str:
    """Format a p-value, keeping the size of a tiny one."""
    if value == 0:
        return "<1e-300"
    return f"{value:.1e}" if value < 1e-3 else f"{value:.3f}"


def p_statement(value: float) -> str:
    """Write ``p = 0.012``, or ``p < 1e-300``."""
    text = probability(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def wrap(text: str, first: str = "", rest: str | None = None) -> str:
    """Fill a paragraph to the page, after the prefix ``first``."""
    indent = " " * len(first) if rest is None else rest
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )


@dataclass(frozen=True)
class Block:
    """One table of a summary, as plain strings; the first cell of a row is its label."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] | None = None
    text_last: bool = False  # whether the last column is words, to be set flush left

    @classmethod
    def of_pairs(
        cls, title: str, left: Sequence[tuple[str, str]], right: Sequence[tuple[str, str]]
    ) -> Block:
        """Lay out two columns of labelled values."""
        pairs = zip_longest(left, right, fillvalue=("", ""))
        return cls(title, [[a, b, "  " + c, d] for (a, b), (c, d) in pairs])

    @classmethod
    def of_frame(
        cls,
        title: str,
        frame: pd.DataFrame,
        formats: dict[str, Callable[..., str]] | None = None,
        missing: str | None = None,
    ) -> Block:
        """
        Lay out a DataFrame, with :func:`number` for the columns not in ``formats``.

        A NaN is written as ``missing``, if that is given.
        """

        def text(write: Callable[..., str], cell: Any) -> str:
            return missing if missing is not None and pd.isna(cell) else write(cell)

        writers = [(formats or {}).get(column, number) for column in frame.columns]
        rows = [
            [str(label), *map(text, writers, cells)]
            for label, *cells in frame.itertuples(name=None)
        ]
        corner = ", ".join(str(name) for name in frame.index.names if name is not None)
        return cls(title, rows, [corner, *map(str, frame.columns)])

    @property
    def _aligns(self) -> str:
        if not self.header:
            return "lrlr"
        return "l" + "r" * (len(self.header) - 2) + ("l" if self.text_last else "r")

    def table(self) -> TextTable:
        """Build statsmodels' table, stretched to the page when it is printed as text."""
        lines = [*([self.header] if self.header else []), *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        count = len(widths)
        spare = max(WIDTH - sum(widths) - 2 * (count - 1), 0)
        aligns = self._aligns
        stretched = [j for j, align in enumerate(aligns) if align == "r"]
        for place, j in enumerate(stretched):
            widths[j] += (spare + place) // len(stretched)
        header = self.header
        if header:  # SimpleTable would centre every heading
            justify = {"l": str.ljust, "r": str.rjust}
            header = [justify[a](h, w) for a, h, w in zip(aligns, header, widths, strict=True)]
        return TextTable(
            self.rows,
            headers=header,
            title=self.title,
            txt_fmt={"data_aligns": aligns, "colwidths": widths, "colsep": "  "},
        )

    def latex(self) -> str:
        """Write one tabular; SimpleTable would give the header a tabular of its own."""
        header = [self.header] if self.header else []
        lines = [" & ".join(map(escape_latex, row)) + r" \\" for row in [*header, *self.rows]]
        if header:
            lines.insert(1, r"\midrule")
        caption = [rf"\textbf{{{escape_latex(self.title)}}}\par\smallskip"] if self.title else []
        opening = [
            r"\begin{center}",
            *caption,
            rf"\begin{{tabular}}{{{self._aligns}}}",
            r"\toprule",
        ]
        return "\n".join([*opening, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


def coefficient_block(
    title: str, table: pd.DataFrame, alpha: float, statistic: str = "t", **formats: Any
) -> Block:
    """Lay out the columns coef, se, statistic, p, lower and upper, then any others."""
    header = ["coef", "std err", statistic, f"P>|{statistic}|"]
    header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    writers = [estimate, estimate, "{:.3f}".format, probability, estimate, estimate]
    table = table.set_axis([*header, *table.columns[6:]], axis=1)
    return Block.of_frame(title, table, dict(zip(header, writers, strict=True)) | formats)


@checked
class Page(Summary):
    """
    statsmodels' ``Summary``, made of blocks and numbered notes.

    Examples
    --------
    >>> import sm_hetero as smh
    >>> page = smh.ols("Y ~ X1", smh.datasets.education()).fit().summary()
    >>> "X1" in page.as_text(), "<table" in page.as_html(), "tabular" in page.as_latex()
    (True, True, True)
    >>> "Dep. Variable:,Y" in page.as_csv()
    True
    """

    def __init__(self, blocks: Sequence[Block], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self._blocks = list(blocks)
        self.tables = [block.table() for block in blocks]
        self.extra_txt = "\n".join(f"[{i}] {note}" for i, note in enumerate(notes, 1)) or None

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def as_text(self) -> str:
        """Return the summary as plain text."""
        parts = [
            "\n".join(line.rstrip() for line in table.as_text().splitlines())
            for table in self.tables
        ]
        if self.extra_txt:
            parts.append("\n".join(["Notes:", *(wrap(n, rest="    ") for n in self._notes())]))
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        """Return the summary as CSV. Text that would be a formula gets an apostrophe before it."""
        notes = ["", *(csv_line([note]) for note in self._notes())] if self.extra_txt else []
        return "\n".join([*(table.as_csv() for table in self.tables), *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        parts = [table.as_html() for table in self.tables]
        return "\n".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self._notes())])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the ``booktabs`` package."""
        parts = [block.latex() for block in self._blocks]
        return "\n\n".join([*parts, *map(escape_latex, self._notes())])

    def __repr__(self) -> str:
        return self.as_text()


class ShowsSummary:
    """Makes an object print, and show in a notebook, as its ``summary()``."""

    summary: Callable[..., Page]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
