"""What make_contrasts.R stored."""

import json

from tests.comparisons.stored import agrees
from tests.support import ROOT, close

EMMEANS = json.loads((ROOT / "tests/reference/contrasts.json").read_text())
PLANNED = {
    "ends": [0.5, -0.5, -0.5, 0.5],
    "first": [1, -1 / 3, -1 / 3, -1 / 3],
    "last": {"b4": 1, "b3": -1},
}


def equals(table, column, expected, rtol=1e-9):
    assert table.columns[0] == column
    close(table[column], expected["value"], rtol)
    agrees(table, expected, rtol)
