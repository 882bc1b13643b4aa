"""The unbalanced layout of make_comparisons.R, with what car and emmeans say of it."""

import json

import pandas as pd

from tests.support import ROOT, close

STORED = json.loads((ROOT / "tests/reference/comparisons.json").read_text())
THREE_WAY = "y ~ a * b * c + np.log(x)"


def layout():
    return pd.DataFrame(STORED["data"])


def with_empty_cell():
    return layout().query("not (a == 'a2' and b == 'b3')")


def agrees(table, expected, rtol=1e-9):
    """Compare a table with R's, in every column that both have."""
    shared = [name for name in table if name in expected]
    assert len(shared) >= 2
    for name in shared:
        close(table[name], expected[name], rtol)


def notes(table):
    return " ".join(table.attrs["notes"])
