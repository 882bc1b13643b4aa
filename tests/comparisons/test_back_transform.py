"""Means and ratios on the response's original scale."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.emmeans import EMMEANS, PLANNED, equals
from tests.comparisons.stored import layout, notes
from tests.support import book, close, printed

LOGS = ["np.log(y)", "np.log10(y)", "np.log2(y)"]


@pytest.mark.parametrize("library", [smh, smf], ids=["ours", "statsmodels"])
@pytest.mark.parametrize("response", EMMEANS["back"])
def test_means_against_emmeans(library, response):
    res = library.ols(f"{response} ~ a * b + x", layout()).fit()
    table, expected = smh.marginal_means(res, "b", back_transform=True), EMMEANS["back"][response]
    lower, upper = np.sort([expected["lower"], expected["upper"]], axis=0)
    equals(table, "mean", expected | {"lower": lower, "upper": upper})
    assert ("Geometric means of y." in notes(table)) == (response in LOGS)


@pytest.mark.parametrize("response", LOGS)
def test_ratios_in_any_base(response):
    res = smh.ols(f"{response} ~ a * b + x", layout()).fit()
    pairs = res.pairwise("b", back_transform=True)
    equals(pairs.sort_index(), "ratio", EMMEANS["ratios"]["pairs"], 1e-7)  # in R's order
    assert pairs.index[0] == "b2 / b1" and "Ratios of geometric means of y" in notes(pairs)
    equals(res.contrast("b", PLANNED, back_transform=True), "ratio", EMMEANS["ratios"]["planned"])


def test_poisons():
    model = smh.fgls("np.log(time) ~ C(poison)*treat", book("r_poisons"), groups="poison")
    res = model.fit("reml")
    means = res.marginal_means("treat", back_transform=True)["mean"]
    printed(means, "0.298821 0.604559 0.363781 0.496167")
    printed(res.pairwise("treat", back_transform=True)["ratio"]["B / A"], "2.023148")


def test_the_plot_is_on_the_original_scale():
    data = layout()
    res = smh.ols("np.log(y) ~ a * b + x", data).fit()
    ax = res.plot_means("b", back_transform=True).axes[0]
    close(ax.lines[0].get_ydata(), data.y)
    close(ax.lines[1].get_ydata(), EMMEANS["back"]["np.log(y)"]["value"])
    assert (ax.get_ylabel(), ax.get_title("left")[:15]) == ("y", "Geometric means")


def test_an_unbounded_interval_is_still_drawn():
    data = {"y": [0.2, 0.3, 1, 5, 8, 9], "g": [*"aaabbb"]}
    res = smh.ols("I(1 / y) ~ g", data).fit()
    assert res.marginal_means("g", back_transform=True)["upper"]["b"] == np.inf
    bar = res.plot_means("g", back_transform=True).axes[0].collections[0].get_segments()[1]
    assert 9 < bar[1, 1] < np.inf


@pytest.mark.parametrize(
    ("response", "call", "message"),
    [
        ("y", ["marginal_means"], "y has none"),
        ("I(y ** 2)", ["plot_means"], "cannot undo"),
        ("np.sqrt(y)", ["pairwise"], "only after a plain log"),
        ("np.log1p(y)", ["contrast", "poly"], "only after a plain log"),
        ("np.log(y)", ["contrast", {"sum": [1, 1, 0]}], "there is no ratio"),
    ],
)
def test_refusals(response, call, message):
    res = smh.ols(f"{response} ~ a", layout()).fit()
    with pytest.raises(smh.HeteroError, match=message):
        getattr(res, call[0])("a", *call[1:], back_transform=True)
