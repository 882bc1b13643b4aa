"""Every way to name the folds gives the predictions of a loop over statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close

ROWS = np.arange(50)
THIRDS = [(ROWS[k != ROWS % 3], ROWS[k == ROWS % 3]) for k in range(3)]


class Splitter:
    """Has the interface of scikit-learn's splitters: each group is tested on all the others."""

    def split(self, x, y=None, groups=None):
        if groups is None:
            raise ValueError("The 'groups' parameter should not be None.")
        assert len(x) == len(y) == len(groups)
        for group in np.unique(groups):
            yield np.flatnonzero(groups != group), np.flatnonzero(groups == group)


@pytest.fixture
def gappy(edu):
    """Shuffled, so that labels are not positions, and with two rows that a fit drops."""
    edu.loc[[4, 30], "X1"] = np.nan
    return edu.sample(frac=1, random_state=0)


def check(outcome, frames):
    for fold, (train, test) in enumerate(frames, 1):
        expected = smf.ols(EDU, train).fit().predict(test.dropna())
        found = outcome.table[outcome.table.fold == fold]
        assert sorted(found.index) == sorted(expected.index)
        close(found.predicted[expected.index], expected, 1e-9)
        close(found.observed, test.Y[found.index])


@pytest.mark.parametrize(
    "spell",
    [
        lambda data, rows: rows,
        lambda data, rows: rows.tolist(),
        lambda data, rows: np.isin(ROWS, rows),
        lambda data, rows: pd.Series(np.isin(ROWS, rows), data.index).sort_index(),
        lambda data, rows: data.index[rows],
        lambda data, rows: data.iloc[rows],
    ],
    ids=["positions", "lists", "masks", "labelled masks", "labels", "frames"],
)
def test_pairs_refer_to_the_rows_of_the_data(gappy, spell):
    pairs = ((spell(gappy, train), spell(gappy, test)) for train, test in THIRDS)
    outcome = smh.ols(EDU, gappy).fit().cross_validate(pairs)
    check(outcome, [(gappy.iloc[train], gappy.iloc[test]) for train, test in THIRDS])
    assert outcome.table.index.equals(gappy.dropna().index)


def test_pairs_made_for_the_complete_rows(gappy):
    rows, complete = np.arange(48), gappy.dropna()
    outcome = smh.ols(EDU, gappy).fit().cross_validate([(rows[:30], rows[30:])])
    check(outcome, [(complete[:30], complete[30:])])


def test_rows_may_be_tested_twice_or_never(edu):
    outcome = smh.ols(EDU, edu).fit().cross_validate([(ROWS[:k], ROWS[k:45]) for k in (20, 30)])
    check(outcome, [(edu[:k], edu[k:45]) for k in (20, 30)])
    errors = outcome.table.observed.to_numpy() - outcome.table.predicted.to_numpy()
    close([len(errors), outcome.rmse], [40, np.sqrt(np.mean(errors**2))])


def test_a_splitter_gets_the_fits_rows_and_the_groups(gappy):
    outcome = smh.ols(EDU, gappy).fit().cross_validate(Splitter(), groups="Region")
    check(outcome, [(gappy[gappy.Region != k], gappy[gappy.Region == k]) for k in (1, 2, 3, 4)])
    search = smh.stepwise(EDU, gappy)
    by_splitter = smh.cross_validate(search, Splitter(), groups="Region")
    close(by_splitter.table, search.cross_validate("Region").table)


@pytest.mark.parametrize(("share", "count"), [(0.25, 13), (0.14, 7), (1e-9, 1)])
def test_one_hold_out_split(edu, share, count):
    outcome = smh.ols(EDU, edu).fit().cross_validate(share, rng=3)
    train, test = edu.drop(outcome.table.index), edu.loc[outcome.table.index]
    assert len(test) == count
    check(outcome, [(train, test)])
    close(outcome.sspe, smh.sspe(smf.ols(EDU, train).fit(), test))


def test_random_folds_keep_groups_whole(edu):
    res = smh.ols(EDU, edu).fit()
    folds = res.cross_validate(2, rng=0, groups="Region").table.fold
    assert sorted(folds.groupby(edu.Region).mean()) == [1, 1, 2, 2]
    held_out = res.cross_validate(0.25, rng=0, groups="Region").table.index
    assert held_out.equals(edu.index[edu.Region == edu.Region[held_out[0]]])


@pytest.mark.parametrize(
    ("folds", "groups", "message"),
    [
        ([(ROWS[:30], ROWS[29:])], None, "both trains and tests on row 29"),
        ([(ROWS[:30], [50])], None, "positions from 0 to 49"),
        ([(ROWS[:30], [-1])], None, "positions from 0 to 49"),
        ([(ROWS[:30], ["AK"])], None, "got 'AK'"),
        ([(ROWS[:30], pd.Index([77]))], None, "labels that the data lack: 77"),
        ([(ROWS[:30], [])], None, "tests none"),
        ([([], ROWS[:30])], None, "trains on none"),
        ([(ROWS[:3], ROWS[3:])], None, "Without the rows of fold 1"),
        ((ROWS[:30], ROWS[30:]), None, r"\[\(train, test\)\]"),
        (THIRDS, "Region", "leave out groups"),
        (Splitter(), None, "name them with groups="),
        (5, "Region", "more than the 4 groups"),
    ],
)
def test_refusals(edu, folds, groups, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols(EDU, edu).fit().cross_validate(folds, groups=groups)
