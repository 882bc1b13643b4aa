"""Marginal means, against emmeans and against predictions averaged over the whole grid."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.stored import STORED, THREE_WAY, agrees, layout, notes, with_empty_cell
from tests.support import book, close, printed

MEANS = STORED["means"]
SPLINE = "y ~ a * bs(x, df=4) + b"
CASES = {
    "one": (THREE_WAY, "a", None),
    "crossed": (THREE_WAY, "a:b", None),
    "logical": (THREE_WAY, "c", None),
    "at_level": (THREE_WAY, "a", {"b": ["b1", "b4"], "x": 3}),
    "at_several": (THREE_WAY, "a", {"x": np.array([3, 4, 9])}),
    "spline": (SPLINE, "a", None),
    "along": (SPLINE, ["a", "x"], {"x": [5, 8]}),
    "codes": ("y ~ a * x + I(x**2) + C(site)", "site", None),
}
aliased = pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_means_equal_emmeans(case, wls):
    (formula, by, at), data = CASES[case], layout()
    res = wls(formula, data, weights=data.w if formula == THREE_WAY else 1 + 0 * data.w).fit()
    agrees(smh.marginal_means(res, by, at), MEANS[case])


def test_the_fits_own_covariance_is_used():
    res = smh.wls(THREE_WAY, layout(), weights="w").fit(cov_type="HC3", use_t=True)
    agrees(res.marginal_means("b"), MEANS["robust"])
    table = smh.fgls("y ~ a + b + x", layout(), groups="a").fit("reml").marginal_means("a")
    agrees(table[["mean", "se"]], STORED["gls"]["means"], 1e-6)


def test_a_fit_that_uses_the_normal_distribution_says_so():
    table = smh.ols("y ~ a", layout()).fit(cov_type="HC3").marginal_means("a", alpha=0.1)
    close((table.upper - table["mean"]) / table.se, 1.6448536269515)
    assert np.isinf(table.df).all() and "90% intervals" in notes(table)
    assert "normal distribution" in notes(table)


def test_the_table_says_what_it_averaged_over():
    table = smh.ols("np.log(y) ~ a * b + c + x", layout()).fit().marginal_means("a")
    assert list(table) == ["mean", "se", "df", "lower", "upper"]
    assert (table.index.name, list(table.index)) == ("a", ["a1", "a2", "a3"])
    shown = " ".join(repr(table.round(2)).split())
    assert "equal weights over b and c" in shown and "(its mean)" in shown
    assert "interaction of a with b" in shown and "on the scale of np.log(y)" in shown
    plain = notes(smh.ols("y ~ a + b", layout()).fit().marginal_means("a"))
    assert "interaction" not in plain and "transformed" not in plain


@pytest.mark.parametrize("name", ["site", "C(site)", "C( site )", "C(site, Sum)"])
def test_a_coded_number_keeps_its_values_as_labels(name):
    data = layout()
    table = smh.ols("y ~ C(site, Sum)", data).fit().marginal_means(name)
    pd.testing.assert_series_equal(table["mean"], data.groupby("site").y.mean(), check_names=False)


@aliased
def test_a_mean_over_an_empty_cell_is_nan():
    res = smh.ols("y ~ a * b + x", with_empty_cell()).fit()
    with pytest.warns(smh.HeteroWarning, match=r"mean for 'a2'.*\(a = a2, b = b3\)"):
        table = res.marginal_means("a")
    assert table.loc["a2"].isna().all()
    agrees(table.drop("a2"), {name: values[::2] for name, values in MEANS["empty_cell"].items()})


@aliased
def test_a_nested_factor_is_averaged_over_the_levels_that_occur():
    data = with_empty_cell()
    agrees(smh.ols("y ~ a / b + x", data).fit().marginal_means("a"), MEANS["nested_by_formula"])
    table = smh.ols("y ~ a + b + x", data.assign(b=data.a + data.b)).fit().marginal_means("a")
    agrees(table, MEANS["nested"])
    assert "b (within a)" in notes(table)


def test_means_are_averages_of_predictions_at_the_kept_rows_covariates():
    data = layout().sample(frac=1, random_state=1)
    data.loc[data.x > 10, "y"] = np.nan
    formula = "y ~ a * center(x) + b:np.sqrt(w) + c + I(x * w)"
    res = smh.fgls(formula, data, variance=smh.Power("x")).fit("reml")
    cells = product(["a1", "a2", "a3"], sorted(set(data.b)), [False, True])
    grid = pd.DataFrame(cells, columns=list("abc")).assign(**data.dropna()[["x", "w"]].mean())
    close(res.marginal_means("b")["mean"], res.predict(grid).groupby(grid.b).mean())


def test_ten_factors_of_ten_levels_need_no_grid():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(10, size=(400, 10))).add_prefix("f")
    formula = "y ~ " + " + ".join(f"C({name}, Sum)" for name in data)
    res = smh.ols(formula, data.assign(y=rng.normal(size=400))).fit()
    close(res.marginal_means("f0")["mean"][:9], res.params.iloc[0] + res.params.iloc[1:10])


def test_the_warp_breaks():
    model = smh.fgls("breaks ~ wool * tension", book("r_warpbreaks"), groups=["wool", "tension"])
    res = model.fit("reml", cov_type="kenward-roger")
    printed(res.marginal_means("tension")[["mean", "se"]], "21.7 1.90 36.4 3.43 26.4 2.13")
    pair = res.pairwise("tension").loc["M - H"]
    printed(pair[["difference", "se", "df", "pvalue"]], "4.72 2.85 27.3 0.241")


MISTAKES = [
    ({"by": "aa"}, "Did you mean 'a'"),
    ({"by": "site"}, "not a factor or a covariate of the model"),
    ({"by": "x"}, "x is a covariate"),
    ({"by": []}, "by must be the name of a factor"),
    ({"by": "a", "at": {"z": 1}}, "at names 'z'"),
    ({"by": "a", "at": {"b": "b9"}}, "b has no level 'b9'"),
    ({"by": "a", "at": {"x": "3"}}, "finite numbers"),
    ({"by": "a", "at": {"x": np.nan}}, "finite numbers"),
    ({"by": "a", "at": {"x": -1}}, "has no value at x = -1"),
    ({"by": "a", "at": {"x": []}}, "one value, or a list"),
    ({"by": "a", "at": 3}, "at must be a dict"),
    ({"by": "a", "alpha": 95}, "alpha"),
]


@pytest.mark.parametrize(("arguments", "message"), MISTAKES)
def test_mistakes(arguments, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols("y ~ a + b + np.log(x)", layout()).fit().marginal_means(**arguments)


def test_an_expression_of_all_the_rows_is_held_at_its_own_mean():
    res = smh.ols("y ~ a * I(x - x.mean())", layout()).fit()
    table = res.marginal_means("a")
    close(table, smh.ols("y ~ a * x", layout()).fit().marginal_means("a"))
    assert "I(x - x.mean()) = 0" in notes(table)
    with pytest.raises(smh.DataError, match="more than one row"):
        res.marginal_means("a", at={"x": 3})


def with_gaps():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": [*"abc"] * 8, "x": rng.uniform(1, 9, 24), "y": rng.normal(size=24)})
    return data.assign(y=data["y"].mask(data.index.isin([2, 9])))


@pytest.mark.parametrize("term", ["x", "np.sqrt(x)", "center(x)"])
def test_a_frame_edited_after_a_statsmodels_fit_is_refused(term):
    data = with_gaps()
    theirs, ours = (ols(f"y ~ g + {term}", data).fit() for ols in (smf.ols, smh.ols))
    expected = theirs.predict(pd.DataFrame({"g": [*"abc"], "x": data.dropna()["x"].mean()}))
    data["y"], data["unused"] = 0.0, 1.0
    close(smh.marginal_means(theirs, "g")["mean"], expected)
    data["x"] = 10 * data["x"]
    close(ours.marginal_means("g")["mean"], expected)
    with pytest.raises(smh.DataError, match="no longer give the values"):
        smh.marginal_means(theirs, "g")


@pytest.mark.parametrize("term", ["x.shift()", "I(x - x.mean())"])
def test_a_term_that_read_the_dropped_rows_is_not_taken_for_an_edit(term):
    res = smf.ols(f"y ~ g + {term}", with_gaps()).fit()
    rows = np.column_stack([np.ones(3), np.eye(3)[:, 1:], [res.model.exog[:, 3].mean()] * 3])
    close(smh.marginal_means(res, "g")["mean"], rows @ res.params)
