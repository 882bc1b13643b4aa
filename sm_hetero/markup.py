"""Tables as CSV, HTML and LaTeX, in each of which a name or a label stays text."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any

from statsmodels.iolib.table import SimpleTable

_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: f"${symbol}$" for symbol in "<>|"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "[": "{[}",
        "]": "{]}",
        "²": "$^2$",
        "·": r"$\cdot$",
        "\n": " ",
        "\r": " ",
    }
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?%?|inf)", re.IGNORECASE)


def escape_latex(text: str) -> str:
    """Make text safe inside a LaTeX document."""
    # A star would be read as part of the line break before it.
    return re.sub(r"^(\s*)\*", r"\1{*}", text.translate(_LATEX))


def csv_line(cells: Iterable[Any]) -> str:
    """Write a row in which each cell keeps its column, and none is a spreadsheet's formula."""
    return ",".join(_csv_cell(str(cell).strip()) for cell in cells)


def _csv_cell(text: str) -> str:
    if text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # Some spreadsheets split at semicolons or tabs too.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _escaped(table: SimpleTable, escape: Callable[[str], str]) -> SimpleTable:
    table = deepcopy(table)
    table.title = escape(table.title or "")
    for cell in (cell for row in table for cell in row):
        cell.data = escape(str(cell.data).strip())
    return table


def html_table(table: SimpleTable, **options: Any) -> str:
    """Write one of statsmodels' tables as HTML."""
    return SimpleTable.as_html(_escaped(table, html.escape), **options)


def latex_table(table: SimpleTable, center: bool = True, **options: Any) -> str:
    """Write one of statsmodels' tables as LaTeX."""
    # statsmodels deletes every $$, and would escape some symbols a second time.
    escaped = _escaped(table, lambda text: escape_latex(text).replace("$$", "${}$"))
    return SimpleTable.as_latex_tabular(escaped, center, **{"replacements": {}} | options)


class TextTable(SimpleTable):
    """statsmodels' table, whose cells are escaped in each format."""

    as_html = html_table
    as_latex_tabular = latex_table

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV, under its title."""
        title = [[self.title]] if self.title else []
        return "\n".join(map(csv_line, [*title, *([cell.data for cell in row] for row in self)]))
