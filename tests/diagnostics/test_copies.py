"""Whatever a diagnostic or a search returns can be pickled and copied, and then works as before."""

import copy
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import close

FORMULA = "Y ~ center(X1) + np.log(X2) + C(Region)"
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
pytestmark = pytest.mark.parametrize("duplicate", COPIES, ids=["copy", "deepcopy", "pickle"])


@pytest.mark.parametrize(
    "make",
    [
        lambda res: smh.boxcox(res, np.arange(-6, 6)),
        lambda res: smh.cross_validate(res, 3, rng=0),
        lambda res: smh.cross_validate(res, 3, rng=0).summary(),
        lambda res: smh.white(res).summary(),
    ],
)
def test_outcomes_and_summaries(regional, by_hand, duplicate, make):
    for res in (regional, by_hand):
        assert repr(duplicate(make(res))) == repr(make(res))


def test_a_summary_keeps_its_other_forms(regional, duplicate):
    page = regional.chow("Region").summary()
    for form in ("as_html", "as_latex", "as_csv"):
        assert getattr(duplicate(page), form)() == getattr(page, form)()


def test_a_test_keeps_its_working(edu, duplicate):
    res = smf.ols("Y ~ Region", edu).fit()
    tests = [smh.white(res), smh.goldfeld_quandt(res, "X1"), smh.lack_of_fit(res)]
    for test in (*tests, smh.group_variance_test(res, "Region")):
        twin = duplicate(test)
        assert twin == test and hash(twin) == hash(test) and twin.table.equals(test.table)


def test_influence(edu, duplicate):
    influence = smh.fgls(FORMULA, edu, groups="Region").fit().get_influence()
    close(duplicate(influence).summary_frame(), influence.summary_frame())
    close(duplicate(influence).cov_ratio, influence.cov_ratio)  # with the measures cached


@pytest.mark.parametrize("search", [smh.stepwise, smh.best_subsets])
@pytest.mark.parametrize("criterion", ["bic", "press"])
def test_searches(edu, duplicate, search, criterion):
    keep = (term for term in ["C(Region)"])
    found = search(FORMULA, edu, criterion=criterion, groups="Region", keep=keep)
    for _ in range(2):  # the second time, the chosen model has been fitted
        twin = duplicate(found)
        assert repr(twin) == repr(found)
        close(twin.results.predict(edu[:3]), found.results.predict(edu[:3]))
    close(twin.cross_validate(2, rng=0).sspe, found.cross_validate(2, rng=0).sspe)
