"""Letters that show, beside the means, which pairs a test does not separate."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from string import ascii_letters

import numpy as np

from sm_hetero.comparisons.cells import Cells
from sm_hetero.comparisons.pairs import all_pairs, pairs_table
from sm_hetero.errors import HeteroError
from sm_hetero.inference.contrasts import Contrasts
from sm_hetero.linalg.qr import Array


def letters_of(
    cells: Cells, means: Contrasts, adjust: str, alpha: float
) -> tuple[list[str], list[str]]:
    """Return each cell's letters, from "a" at the lowest mean, and the notes that explain them."""
    pairs = all_pairs(cells)
    tests = pairs_table(replace(cells, transform=None), pairs, adjust, alpha)
    alike = np.ones((len(cells.rows),) * 2, dtype=bool)
    alike[tuple(pairs.T)] = alike[tuple(pairs.T[::-1])] = ~(tests["pvalue"] < alpha)
    order = np.argsort(means.estimate, kind="stable")
    order = order[~np.isnan(means.se[order])]  # a letter would pass no test for no difference
    letters = [""] * len(alike)
    for cell, has in zip(order, letter_sets(alike[np.ix_(order, order)]).T, strict=True):
        letters[cell] = "".join(compress(ascii_letters, has))
    notes = [note.replace("adjust=", "letters=") for note in tests.attrs["notes"]]
    return letters, [meaning_of_letters(alpha), *notes]


def meaning_of_letters(alpha: float) -> str:
    """Say how to read them."""
    return f"Levels that share a letter are not shown to differ at {100 * alpha:g}%."


def letter_sets(alike: Array) -> Array:
    """Cover the pairs that are alike with sets whose members are all alike; a row for each set."""
    sets, uncovered = [], alike.copy()
    while uncovered.any():
        first = uncovered.any(axis=1).argmax()
        members = alike[first] & alike[np.flatnonzero(uncovered[first])[-1]]
        for level in np.flatnonzero(members):
            if members[level]:
                members &= alike[level]
        uncovered[np.ix_(members, members)] = False
        sets.append(members)
    # Later sets may have covered all the pairs of an earlier one.
    stacked = np.array(sets, dtype=float).reshape(len(sets), len(alike))
    covers, needed = stacked.T @ stacked, []
    for members in sets:
        if covers[np.ix_(members, members)].min() > 1:
            covers[np.ix_(members, members)] -= 1
        else:
            needed.append(members)
    if len(needed) > len(ascii_letters):
        raise HeteroError(
            f"These means need {len(needed):,} letters, and there are {len(ascii_letters)}. Choose "
            "some levels with at=, or read pairwise()."
        )
    needed.sort(key=lambda members: np.flatnonzero(members).tolist())
    return np.array(needed, dtype=bool).reshape(len(needed), len(alike))
