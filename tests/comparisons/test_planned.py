"""Planned and polynomial contrasts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.emmeans import EMMEANS, PLANNED, equals
from tests.comparisons.stored import THREE_WAY, layout, notes, with_empty_cell
from tests.support import book, close, printed


@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
@pytest.mark.parametrize("adjust", ["none", "holm", "bonferroni"])
def test_against_emmeans(wls, adjust):
    data = layout().sample(frac=1, random_state=0)
    res = wls(THREE_WAY, data, weights=data.w).fit()
    equals(smh.contrast(res, "b", PLANNED, adjust=adjust), "estimate", EMMEANS["planned"][adjust])
    table = smh.contrast(res, "b", PLANNED, within="a", adjust=adjust)
    equals(table, "estimate", EMMEANS["within"][adjust])
    assert (table.index.names, table.index[4]) == (["a", "contrast"], ("a2", "first"))


def test_polynomials_under_a_robust_covariance():
    res = smh.wls(THREE_WAY, layout(), weights="w").fit(cov_type="HC3", use_t=True)
    table = res.contrast("b", "poly")
    equals(table, "estimate", EMMEANS["poly"])
    assert table.index.tolist() == ["linear", "quadratic", "cubic"]


@pytest.mark.parametrize("count", range(2, 13))
def test_polynomials_have_emmeans_scale(count):
    y = np.random.default_rng(count).normal(size=(count, 2))
    res = smh.ols("y ~ C(g)", {"y": y.ravel(), "g": np.arange(2 * count) // 2}).fit()
    expected = np.array(EMMEANS["polynomials"][count - 2]) @ y.mean(axis=1)
    close(res.contrast("g", "poly")["estimate"], expected)


def test_uneven_levels_and_weights_that_compare_nothing_are_noted():
    res = smh.ols("y ~ C(site)", layout()).fit()
    assert "values are not" not in notes(res.contrast("site", "poly"))
    assert "values are not" in notes(res.contrast("site", "poly", at={"site": [1, 2, 4]}))
    assert "'one' do not sum to zero" in notes(res.contrast("site", {"one": {3: 1}}))


def test_poisons():
    model = smh.fgls("np.log(time) ~ C(poison)*treat", book("r_poisons"), groups="poison")
    res = model.fit("reml")
    table = res.contrast("treat", {"AC - BD": [0.5, -0.5, 0.5, -0.5]})
    printed(table[["estimate", "se"]], "-0.5075 0.0671")
    trend = res.contrast("treat", "poly")[["estimate", "se"]][:2]
    close(trend, [[1.013259, 0.300194], [-0.394294, 0.134251]], 1e-5)


def test_a_contrast_has_its_own_degrees_of_freedom():
    data = layout()
    res = smh.fgls("y ~ b", data, groups="b").fit("reml", cov_type="kenward-roger")
    groups, weights = data.groupby("b").y, pd.Series({"b4": 3, "b1": -1, "b2": -1, "b3": -1})
    parts = weights**2 * groups.var() / groups.size()
    satterthwaite = parts.sum() ** 2 / (parts**2 / (groups.size() - 1)).sum()
    found = res.contrast("b", {"last": weights})[["estimate", "se", "df"]]
    close(found, [[weights @ groups.mean(), parts.sum() ** 0.5, satterthwaite]], 1e-7)


def test_only_a_contrast_that_needs_an_empty_cell_is_lost():
    data = with_empty_cell()
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols("y ~ a * b", data).fit()
    cells = {("a1", "b1"): 0.1, ("a1", "b2"): 0.2, ("a2", "b1"): -0.3}
    with pytest.warns(smh.HeteroWarning, match="contrast for 'lost'"):
        table = res.contrast("a:b", {"kept": cells, "lost": {("a2", "b3"): 1, ("a1", "b3"): -1}})
    means = data.groupby(["a", "b"]).y.mean()
    close(table["estimate"]["kept"], sum(w * means[cell] for cell, w in cells.items()))
    assert table.loc["lost"].isna().all()


def test_weights_that_cancel_only_to_rounding_avoid_an_aliased_covariate():
    data = layout().assign(twice=lambda d: 3 * d.x)
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols("y ~ b + x + twice", data).fit()
    tenths = {"tenths": [0.1, 0.2, 0.4, -0.7]}
    close(res.contrast("b", tenths), smh.ols("y ~ b + x", data).fit().contrast("b", tenths), 1e-8)


@pytest.mark.parametrize(
    ("by", "weights", "message"),
    [
        ("a", [1, -1, 0], "a dict that names each"),
        ("a", "linear", "must be 'poly'"),
        ("a", {}, "must be 'poly'"),
        ("a", {"a1": 1, "a2": -1}, "'a1' needs a list"),
        ("a", {"c": [1, -1]}, "2 weights, and needs one for each of 'a1', 'a2' and 'a3'"),
        ("a", {"c": [0, 0, 0]}, "not all zero"),
        ("a", {"c": [1, np.nan, 0]}, "finite"),
        ("a", {"c": {1, -1, 0}}, "needs a list"),
        ("a", {"c": {"a9": 1}}, "no level 'a9'"),
        ("a:b", {"c": {"a1": 1}}, "one level of each"),
        ("a:b", "poly", "one factor"),
    ],
)
def test_refusals(by, weights, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols("y ~ a + b", layout()).fit().contrast(by, weights)


def test_batches_give_the_same_table(monkeypatch):
    res = smh.ols("y ~ C(site) + x", layout()).fit(cov_type="HC2-BM")
    whole = res.pairwise("site")
    monkeypatch.setattr("sm_hetero.comparisons.cells._BATCH", 150)
    pd.testing.assert_frame_equal(res.pairwise("site"), whole, rtol=1e-9)
