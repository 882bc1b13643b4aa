"""Two levels share a letter exactly when pairwise does not separate them."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.comparisons.letters import letter_sets
from tests.comparisons.stored import layout, with_empty_cell
from tests.support import book


def test_any_pattern_of_differences():
    rng = np.random.default_rng(0)
    for _ in range(300):
        count = rng.integers(1, 12)
        alike = np.triu(rng.random((count, count)) < rng.random())
        alike = alike | alike.T | np.eye(count, dtype=bool)
        sets = letter_sets(alike)
        assert (sets.T @ sets == alike).all()
        for fewer in (np.delete(sets, i, axis=0) for i in range(len(sets))):
            assert (fewer.T @ fewer != alike).any()


@pytest.mark.parametrize("slope", [None, "x"])
@pytest.mark.parametrize(("letters", "alpha"), [(True, 0.05), ("holm", 0.3), ("none", 0.2)])
def test_letters_follow_pairwise(slope, letters, alpha):
    res = smh.fgls("y ~ C(site) * x", layout(), groups="a").fit("reml", cov_type="kenward-roger")
    at = {"x": 4}
    found = res.marginal_means("site", at, alpha, slope, letters=letters)["letters"]
    pairs = res.pairwise("site", at=at, adjust={True: "tukey"}.get(letters, letters), slope=slope)
    for label, pvalue in pairs["pvalue"].items():
        later, earlier = (set(found[int(level)]) for level in label.split(" - "))
        assert later.isdisjoint(earlier) == (pvalue < alpha)


def test_a_noisy_level_is_like_two_that_differ_on_one_side_of_it():
    errors = np.outer([0.1, 0.1, 9], [-1, -0.5, 0, 0.5, 1])
    data = pd.DataFrame({"y": (errors + np.c_[1:4]).ravel(), "g": np.repeat([*"PQR"], 5)})
    res = smh.fgls("y ~ g", data, groups="g").fit("reml", cov_type="kenward-roger")
    assert res.marginal_means("g", letters=True)["letters"].tolist() == ["a", "b", "ab"]
    texts = res.plot_means("g", letters=True).axes[0].texts
    assert [(text.xy[0], text.get_text()) for text in texts[:3]] == [(0, "a"), (1, "b"), (2, "ab")]


def test_poisons():
    res = smh.ols("np.log(time) ~ C(poison) + treat", book("r_poisons")).fit()
    for back in (False, True):
        assert [*res.marginal_means("treat", back_transform=back, letters=True).letters] == [
            *"abab"
        ]


def test_a_mean_that_is_not_determined_has_no_letter():
    with pytest.warns(smh.HeteroWarning):
        table = smh.ols("y ~ a * b", with_empty_cell()).fit().marginal_means("a", letters=True)
    assert (table["letters"] == "").tolist() == [False, True, False]


def test_too_many_letters_are_refused():
    data = {"y": np.arange(120) // 2 + np.resize([0, 0.01], 120), "g": np.arange(120) // 2}
    with pytest.raises(smh.HeteroError, match="60 letters"):
        smh.ols("y ~ C(g)", data).fit().marginal_means("g", letters=True)
