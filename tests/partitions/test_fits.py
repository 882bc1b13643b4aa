"""A fit to partitions is the fit to their rows in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero import Groups, LogLinear, Power
from tests.partitions.twins import awkward, check, cut, fit_both, from_frames, same_results
from tests.support import close

MODELS = {
    "ols": lambda d: smh.ols("y ~ x + z", d),
    "wls": lambda d: smh.wls("y ~ x + g", d, weights="w"),
    "groups": lambda d: smh.fgls("y ~ x + z", d, groups="g", weights="w"),
    "log-linear": lambda d: smh.fgls("y ~ x + z", d, variance="np.log(size) + g"),
}


def test_it_agrees_with_statsmodels(data):
    ours = smh.wls("y ~ x + z + C(k)", cut(data), weights="1/size").fit(cov_type="HC3")
    rows = data.dropna(subset=["x", "y"])
    theirs = smf.wls("y ~ x + z + C(k)", rows, weights=1 / rows["size"]).fit(cov_type="HC3")
    for name in ("params", "bse", "rsquared", "llf", "fvalue"):
        close(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("model", MODELS)
def test_every_covariance(data, model):
    ours, theirs = check(MODELS[model], data)
    close(ours.HC0_se, theirs.HC0_se)
    for name in ("HC2", "HC4", "HC-FGLS", "fixed scale"):
        same_results(ours.get_robustcov_results(name), theirs.get_robustcov_results(name))
    check(MODELS[model], data, cov_type="cluster", cov_kwds={"groups": "firm"})


@pytest.mark.parametrize(
    "keywords",
    [
        {"groups": ["firm", "k"]},
        {"groups": "firm:k"},
        {"groups": "firm // 2", "use_correction": False},
        {"groups": "name", "df_correction": False, "use_t": True},
    ],
)
def test_clusters(data, keywords):
    data["name"] = "firm " + data.firm.astype(str)
    partitioned = cut(data).astype({"name": "category"})
    check(lambda d: smh.ols("y ~ x", d), data, partitioned, cov_type="cluster", cov_kwds=keywords)


@pytest.mark.parametrize("groups", ["g", ["g", "k"]])
def test_groups_by_each_method(groups):
    data = awkward(400)
    ours, theirs = (smh.fgls("y ~ x + z", rows, groups=groups) for rows in (cut(data), data))
    for method in ("twostep", "iterate", "ml", "reml"):
        same_results(ours.fit(method), theirs.fit(method))


@pytest.mark.parametrize(
    "function",
    [
        Groups("g", "separate"),
        Groups("g", "replicates"),
        Groups("size > 3"),
        LogLinear(),
        LogLinear("_fitted + C(k)"),
        LogLinear("C(_fitted > 22)"),
        Power("size"),
        Power("size", exponent=2),
        Power("_fitted"),
        Power("_fitted", exponent=1),
    ],
    ids=repr,
)
def test_variance_functions(data, function):
    check(lambda d: smh.fgls("y ~ x + z", d, variance=function, weights="w"), data)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * g + C(k, Sum)",
        "np.log(y) ~ I(x**2) + I(z > 0) + C(g, Treatment('c'))",
        "y ~ 0 + x + z",
        "y ~ 0 + g + x",
        "y ~ 0 + x + two",
        "y ~ x.fillna(0) + np.where(z > 0, 'up', 'down') + g.isin(['a', 'b'])",
        "y ~ bs(size, knots=[2, 3], lower_bound=1, upper_bound=5)",
        "y ~ . - g",
    ],
)
def test_formulas(data, formula):
    data = data.assign(two=2.0) if "two" in formula else data
    check(lambda d: smh.ols(formula, d), data, cov_type="HC1")


@pytest.mark.parametrize(
    ("formula", "variance"),
    [
        ("y ~ 0 + g + x", LogLinear()),
        ("y ~ 0 + x + first", LogLinear()),
        ("y ~ 0 + x", Groups("k")),
        ("y ~ 0 + x", Groups("k", "replicates")),
    ],
    ids=str,
)
def test_variances_without_an_intercept(data, formula, variance):
    data["first"] = 1.0 * (data.index % 50 != 30)  # constant in any few rows, but not in all
    check(lambda d: smh.fgls(formula, d, variance=variance), data)


def test_hasconst_and_one_weight_for_all(data):
    check(lambda d: smh.wls("y ~ 0 + x + size", d, weights=2.0, hasconst=True), data)


@pytest.mark.parametrize(
    "subset", ["g != 'd' and size < 4.5", "k in @wanted", "index >= 100", "`size` > limit"]
)
def test_subsets(data, subset):
    scope = {"wanted": [1, 3], "limit": 2}
    check(lambda d: smh.ols("y ~ x + g", d, subset=subset, eval_env=scope), data)


def test_names_from_the_scope_keep_the_values_that_they_had(data):
    shift, rates = 3, pd.Series({1: 0.1, 2: 0.5, 3: 0.7})

    def square(values):
        return values**2

    ours = smh.ols("y ~ square(x - shift) + k.map(rates)", cut(data))
    theirs = smh.ols("y ~ square(x - shift) + k.map(rates)", data)
    shift, rates[1] = shift + 1, square(5)
    same_results(ours.fit(cov_type="HC1"), theirs.fit(cov_type="HC1"))


def test_a_level_that_only_dropped_rows_have_is_no_level(data):
    data.loc[data.g == "b", "x"] = np.nan
    ours, _ = check(lambda d: smh.fgls("y ~ x + g", d, groups="g"), data)
    assert ours.variance_params.index.tolist() == ["a", "c", "d"]


def test_categories_keep_their_order_and_unknown_ones_are_sorted(data):
    def build(rows):
        return smh.fgls("y ~ x + g", rows, groups="g")

    check(build, data.astype({"g": "category"}), cut(data).astype({"g": "category"}))
    ordered = data.astype({"g": pd.CategoricalDtype(list("cxadb"))})
    ours, _ = check(build, ordered)
    assert ours.variance_params.index.tolist() == list("cadb")


def test_types_that_differ_between_partitions(data):
    data["flag"] = pd.Series(data.z > 0, dtype=object)
    data["k"] = data.k.astype(float)
    data.loc[:59, "g"], data.loc[100, "k"], data.loc[200, "flag"] = None, np.nan, None
    first, second, third = data[:60], data[60:150], data[150:]
    frames = [first.assign(g=np.nan), second.astype({"flag": bool}), third.astype({"k": int})]
    with dask.config.set({"dataframe.convert-string": False}):  # or True would become "True"
        check(lambda d: smh.fgls("y ~ flag + g + C(k)", d, groups="k"), data, from_frames(frames))


def test_text_that_one_partition_lacks_altogether(data):
    data.loc[:99, "g"] = None
    check(lambda d: smh.ols("y ~ g.str.upper()", d), data)


def test_groups_with_fewer_rows_than_coefficients(data):
    data["trio"] = data.index % 60  # each has its rows in several partitions
    check(lambda d: smh.fgls("y ~ z + size + w + C(k)", d, groups="trio"), data, cov_type="HC-FGLS")


def test_nullable_columns_a_named_index_and_many_partitions(data):
    data = data.convert_dtypes().rename_axis("day")
    data.loc[5, "k"] = pd.NA
    check(lambda d: smh.ols("y ~ x + day + g + C(k)", d), data, dd.from_pandas(data, 11))


def test_one_partition(data):
    check(MODELS["groups"], data, dd.from_pandas(data, 1))


@pytest.mark.parametrize("model", [smh.ols, lambda f, d: smh.fgls(f, d, groups="g")])
def test_collinear_columns(data, model):
    data["both"] = 2 * data.x - data.z + 1
    ours, theirs = fit_both(lambda d: model("y ~ x + z + both", d), data, cov_type="HC3")
    close(ours.params, theirs.params)
    close(ours.bse, theirs.bse)
    assert ours.df_resid == theirs.df_resid == ours.nobs - 3


def test_badly_scaled_columns(data):
    data = data.assign(x=data.x * 1e9, z=data.z * 1e-9, year=2000 + data.firm)
    check(lambda d: smh.fgls("y ~ x + z + year", d, groups="g"), data, cov_type="HC3")


def test_an_ill_conditioned_fit_is_refined(data):
    data["year"] = 2000.0 + data.firm
    ours, theirs = fit_both(
        lambda d: smh.wls("y ~ year + I(year**2) + I(year**3)", d, weights="w"), data
    )
    close(ours.params, theirs.params, 1e-13)
    close(ours.ssr, theirs.ssr, 1e-13)


def test_extreme_weights_do_not_change_the_rank(data):
    data["w"] = np.where(data.index == 180, 1e30, 1.0)
    ours, theirs = fit_both(lambda d: smh.wls("y ~ z + size", d, weights="w"), data)
    close(ours.params, theirs.params)
    close(ours.bse, theirs.bse)


def test_a_row_of_leverage_one_is_named(data):
    data.loc[100, "g"] = "alone"
    ours, theirs = fit_both(lambda d: smh.ols("y ~ z + g", d), data, cov_type="HC3")
    assert ours.bse.isna().tolist() == theirs.bse.isna().tolist() != [False] * 6
    close(ours.bse.dropna(), theirs.bse.dropna())
    check(lambda d: smh.fgls("y ~ z + g", d, variance="size"), data)


def test_weights_that_plainly_fail_are_noted(data):
    # A few far rows turn the fitted line the wrong way for all the others.
    far = data.index % 20 == 0
    data["y"] = np.where(far, 1e-6, np.exp(2 * data["size"])) * np.cos(data.index**2.0)
    data["size"] = data["size"].mask(far, 60.0)
    data["z"] = data.z.mask(far, 0.0)
    ours, _ = check(lambda d: smh.fgls("y ~ 0 + z", d, variance="size"), data)
    assert "plainly fail" in str(ours.summary())


@pytest.mark.parametrize(
    "on", [None, "size", "_fitted", "g[T.b]", "np.log(size) + C(k)", ["z", "g"]]
)
def test_breusch_pagan(data, on):
    ours, theirs = fit_both(lambda d: smh.fgls("y ~ x + g", d, variance="size", weights="w"), data)
    variant = {None: "original", "size": "frees"}.get(str(on) if on else None, "koenker")
    found, expected = smh.breusch_pagan(ours, on, variant), theirs.breusch_pagan(on, variant)
    assert str(found) == str(expected)
    close(found.statistic, expected.statistic)
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-9)


def test_the_first_stage(data):
    ours, theirs = fit_both(MODELS["groups"], data)
    same_results(ours.ols_results, theirs.ols_results)
    close(
        ours.ols_results.breusch_pagan("g").statistic,
        theirs.ols_results.breusch_pagan("g").statistic,
    )
