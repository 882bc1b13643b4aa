"""Covariances for clusters, series and panels, and what must not change any covariance."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.inference.cov_types import COV_TYPES
from tests.support import ROOT, close, flat, same_fit

R = json.loads((ROOT / "tests/reference/panel_values.json").read_text())
PANEL = {"groups": "firm", "time": "year", "maxlags": 2}
PLAIN = {"use_correction": False}


@pytest.fixture
def panel():
    """Six firms over 14 years, in time order. One starts late, and one ends early."""
    return pd.DataFrame(R["panel"])


@pytest.fixture
def shuffled(panel):
    return panel.sample(frac=1, random_state=3)


def fit(data, cov_type, keywords, **options):
    return smh.wls("y ~ x", data, weights="w", **options).fit(cov_type=cov_type, cov_kwds=keywords)


@pytest.mark.parametrize(
    ("reference", "cov_type", "keywords"),
    [
        ("driscoll_kraay", "hac-groupsum", {"time": "year", "maxlags": 2} | PLAIN),
        ("driscoll_kraay", "HAC", {"time": "year", "maxlags": 2}),
        ("driscoll_kraay_adjusted", "hac-groupsum", PANEL | {"use_correction": "hac"}),
        ("driscoll_kraay_adjusted", "hac-groupsum", PANEL | {"use_correction": True}),
        ("driscoll_kraay_uniform", "hac-groupsum", PANEL | PLAIN | {"kernel": "uniform"}),
        ("panel_newey_west", "hac-panel", PANEL | PLAIN),
        ("two_way", "cluster", {"groups": ["firm", "year"]}),
        ("jackknife", "cluster-jk", {"groups": "firm"}),
        ("crv3", "cluster-crv3", {"groups": "firm"}),
    ],
)
def test_shuffled_rows_equal_r(shuffled, reference, cov_type, keywords):
    close(fit(shuffled, cov_type, keywords).cov_params(), R[reference])


def test_one_shuffled_series_equals_newey_west(shuffled):
    res = fit(shuffled, "HAC", {"time": "year", "maxlags": 2}, subset="firm == 2")
    close(res.cov_params(), R["newey_west"])


def test_a_gap_in_one_series_is_not_closed(shuffled):
    shuffled.loc[[12, 13, 30], "x"] = np.nan
    res, kept = fit(shuffled, "hac-panel", PANEL | PLAIN), shuffled.dropna()
    year, firm = kept.year.to_numpy(), kept.firm.to_numpy()
    near = np.maximum(1 - abs(year - year[:, None]) / 3, 0) * (firm == firm[:, None])
    shifts = np.linalg.pinv(res.model.wexog) * res.wresid.to_numpy()
    close(res.cov_params(), shifts @ near @ shifts.T)


TIMES = {
    "float": lambda year: year + 0.5,
    "from zero": lambda year: year - 1991,
    "negative": lambda year: year - 3000,
    "every fifth": lambda year: year * 5,
    "unsigned": lambda year: (year - 1991).astype("uint8"),
    "nullable": lambda year: year.astype("Int64"),
    "date": lambda year: pd.to_datetime(year.astype(str)),
    "period": lambda year: pd.to_datetime(year.astype(str)).dt.to_period("Y"),
    "python date": lambda year: pd.to_datetime(year.astype(str)).dt.date,
    "digits": lambda year: (year - 1990).astype(str),
    "numbered text": lambda year: "wave " + (year - 1990).astype(str),
    "quarters": lambda year: (year // 4 + 1500).astype(str) + "Q" + (year % 4 + 1).astype(str),
    "unordered categories": lambda year: pd.Categorical(year, year.unique()),
    "ordered categories": lambda year: pd.Categorical.from_codes(
        year - 1991, list("qwertyuiopasdf"), ordered=True
    ),
}


@pytest.mark.parametrize("kind", TIMES)
def test_the_dtype_of_time_does_not_matter(shuffled, kind):
    shuffled["year"] = TIMES[kind](shuffled.year)
    for time in ("year", shuffled.year, shuffled.year.array):
        keywords = PANEL | PLAIN | {"time": time}
        close(fit(shuffled, "hac-groupsum", keywords).cov_params(), R["driscoll_kraay"])
        close(fit(shuffled, "hac-panel", keywords).cov_params(), R["panel_newey_west"])


def test_text_that_does_not_show_its_order_is_refused(panel):
    panel["year"] = pd.to_datetime(panel.year * 30, unit="D").dt.strftime("%d/%m/%y")
    with pytest.raises(smh.DataError, match="year is text.*pd.to_datetime"):
        fit(panel, "hac-panel", PANEL)


@pytest.mark.parametrize("name", [name for name in COV_TYPES if name != "knapp-hartung"])
@pytest.mark.filterwarnings("ignore:Each variance of")
def test_row_order_changes_no_covariance(panel, shuffled, name):
    kind = COV_TYPES[name]
    keywords = {key: value for key, value in PANEL.items() if key in kind.needs + kind.takes}
    first, second = (
        smh.fgls("y ~ x", data, groups="firm", weights="w").fit("reml", name, keywords, True)
        for data in (panel, shuffled.reset_index(drop=True))
    )
    close(second.cov_params(), first.cov_params(), 1e-6)
    close(second.conf_int(), first.conf_int(), 1e-6)
    close(second.f_pvalue, first.f_pvalue, 1e-5)


def test_time_alone_finds_the_series_only_in_sorted_rows(panel, shuffled):
    keywords = {"time": "year", "maxlags": 2} | PLAIN
    close(fit(panel, "hac-panel", keywords).cov_params(), R["panel_newey_west"])
    for data in (shuffled, panel.sort_values("year")):
        with pytest.raises(smh.HeteroError, match="needs cov_kwds={'groups'"):
            fit(data, "hac-panel", keywords)


def test_without_time_the_summary_says_that_order_matters(panel):
    by_year = fit(panel.sort_values("year"), "hac-panel", {"groups": "firm", "maxlags": 2} | PLAIN)
    close(by_year.cov_params(), R["panel_newey_west"])
    for res in (by_year, fit(panel, "HAC", {"maxlags": 2})):
        assert "to be in time order" in flat(res.summary())


def test_a_keyword_that_plays_no_part_is_not_silent(panel):
    with pytest.warns(smh.HeteroWarning, match="makes no use of 'groups'"):
        fit(panel, "HAC", PANEL)


@pytest.mark.parametrize(
    ("cov_type", "keywords", "message"),
    [
        ("HAC", {"maxlags": -1}, "maxlags must be a whole number"),
        ("HAC", {"maxlags": 1, "kernel": "parzen"}, "'bartlett', 'uniform'"),
        ("HAC", {"maxlags": 3, "kernel": lambda lags: [1.0]}, "a weight for each lag"),
        ("HAC", {"maxlags": 1, "time": "year * 0"}, "two periods or more"),
        ("hac-groupsum", {"maxlags": 1}, "needs cov_kwds={'time'"),
        ("hac-panel", PANEL | {"groups": ["firm", "year"]}, "one column of groups"),
        ("cluster-jk", {"groups": ["firm", "year"]}, "clusters one way"),
        ("cluster", "firm", "must be a dict"),
        ("fixed scale", {"scale": 0}, "positive number"),
    ],
)
def test_bad_requests(panel, cov_type, keywords, message):
    with pytest.raises(smh.HeteroError, match=message):
        fit(panel, cov_type, keywords)


@pytest.mark.parametrize(
    ("counts", "advice"), [([39], "'CR2'."), ([40], None), ([40, 39], "one way only.")]
)
def test_few_clusters_are_noted(sim, counts, advice):
    sim = sim.assign(**{f"by{count}": sim.index % count for count in counts})
    keywords = {"groups": [f"by{count}" for count in counts]}
    res = smh.ols("y ~ x1", sim).fit(cov_type="cluster", cov_kwds=keywords)
    assert ("With so few clusters" in flat(res.summary())) == bool(advice)
    assert res.cov_kwds["description"].endswith(advice or "with 40 clusters.")


def test_the_keywords_of_one_result_serve_another(shuffled):
    first = fit(shuffled, "hac-panel", PANEL)
    same_fit(fit(shuffled, first.cov_type, first.cov_kwds), first)


@pytest.mark.parametrize("formula", ["y ~ x + C(firm)", "y ~ C(firm)"])
def test_no_joint_test_of_a_dummy_for_each_cluster(panel, formula):
    res = smh.ols(formula, panel).fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    with pytest.warns(smh.HeteroWarning, match="no joint test of all the slopes"):
        assert np.isnan([res.fvalue, res.f_pvalue]).all()
    assert "no joint test" in flat(res.summary()) and "F-statistic" not in flat(res.summary())


def test_only_the_terms_that_clusters_cannot_test_are_nan(panel):
    ours, theirs = (
        api.ols("y ~ x + C(firm)", panel).fit(cov_type="cluster", cov_kwds={"groups": panel.firm})
        for api in (smh, smf)
    )
    blind = pytest.warns(smh.HeteroWarning, match="too small for the test of 'Intercept'")
    with blind, pytest.warns(smh.HeteroWarning, match="only 1 of its 5 restrictions"):
        table = ours.wald_test_terms().table
    assert np.isnan(table.pvalue["C(firm)"])
    close(table.pvalue["x"], theirs.pvalues["x"])


@pytest.mark.parametrize("variance", [smh.LogLinear("x1"), smh.Power("x1"), smh.LinearSD("x1")])
@pytest.mark.parametrize("method", ["twostep", "iterate"])
def test_a_fixed_scale_of_one_means_the_fitted_variances(sim, variance, method):
    res = smh.fgls("y ~ x1", sim, variance=variance).fit(method, "fixed scale", tol=1e-3)
    known = smf.wls("y ~ x1", sim, weights=1 / res.predict_variance(sim))
    same_fit(res, known.fit(cov_type="fixed scale"))
    close(res.bse, res.get_robustcov_results("nonrobust").bse)
    close(res.get_robustcov_results("fixed scale", scale=4).bse, 2 * res.bse)


class PowerUpToAFactor(smh.VarianceFunction):
    def fit(self, z, resid):
        return np.polyfit(np.log(z[:, -1]), np.log(resid**2), 1)[:1]

    def variance(self, params, z):
        return z[:, -1] ** params[0]


@pytest.mark.parametrize("method", ["twostep", "reml"])
def test_a_fixed_scale_with_a_function_that_has_no_scale(sim, method):
    model = smh.fgls("I(1000 * y) ~ x1", sim, variance=PowerUpToAFactor("x1"))
    close(model.fit(method, "fixed scale").bse, model.fit(method).bse)


@pytest.mark.parametrize(
    ("groups", "ways"),
    [
        ("firm:era", ["cell"]),
        ("firm + year", ["firm", "year"]),
        ("firm * year", ["firm", "year"]),
        ("firm:era + year", ["cell", "year"]),
    ],
)
def test_a_colon_clusters_by_combination_and_a_plus_two_ways(shuffled, groups, ways):
    data = shuffled.assign(era=shuffled.year // 4)
    data["cell"] = data.groupby(["firm", "era"]).ngroup()
    codes = np.column_stack([pd.factorize(data[way])[0] for way in ways]).squeeze()
    theirs = smf.wls("y ~ x", data, weights=data.w)
    expected = theirs.fit(cov_type="cluster", cov_kwds={"groups": codes})
    close(fit(data, "cluster", {"groups": groups}).cov_params(), expected.cov_params())


def test_two_digit_years_across_a_century_are_not_sorted_in_silence(panel):
    data = panel.assign(year=[f"FY{(93 + t) % 100:02}" for t in panel.year - panel.year.min()])
    with pytest.raises(smh.DataError, match="two centuries"):
        fit(data, "hac-panel", PANEL)


def noise_panel(firms, years):
    firm, year = np.divmod(np.arange(firms * years), years)
    x, y = np.random.default_rng(0).standard_normal((2, len(firm)))
    return pd.DataFrame({"firm": firm, "year": year, "state": firm // 4, "x": x, "y": y})


@pytest.mark.parametrize("cluster", ["firm", "state"])
@pytest.mark.parametrize(
    ("terms", "absorb", "counted"),
    [
        ("", "firm", 2),
        ("+ C(firm)", None, 2),
        ("+ C(firm) - 1", None, 2),
        ("", ["firm", "year"], 4),
        ("+ C(year)", "firm", 4),
        ("+ C(firm)", "year", 4),
        ("+ C(year) + C(firm)", None, 4),
    ],
)
def test_nested_effects_may_go_uncounted(terms, absorb, counted, cluster):
    """As in fixest, the slope, a constant and the two years that cross the clusters count."""
    data = noise_panel(40, 3)
    dummies = smf.ols("y ~ x + C(firm)" + " + C(year)" * (counted == 4), data)
    plain = dummies.fit(cov_type="cluster", cov_kwds={"groups": data[cluster]} | PLAIN)
    count = data[cluster].nunique()
    model = smh.ols(f"y ~ x {terms}", data, absorb=absorb)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": cluster, "count_nested": False})
    close(res.bse["x"], plain.bse["x"] * np.sqrt(count / (count - 1) * 119 / (120 - counted)))


@pytest.mark.parametrize(("years", "noted"), [(2, True), (5, True), (6, False)])
def test_a_note_when_counting_nested_effects_moves_the_errors_by_a_tenth(years, noted):
    model = smh.ols("y ~ x", noise_panel(200, years), absorb="firm")
    default, other = (
        model.fit(cov_type="cluster", cov_kwds={"groups": "firm"} | more)
        for more in ({}, {"count_nested": False})
    )
    ratio = other.bse["x"] / default.bse["x"]
    assert (1 / ratio > 1.1) == noted == ("count_nested" in flat(other.summary()))
    assert (f"would be {1 - ratio:.0%} smaller" in flat(default.summary())) == noted


@pytest.mark.parametrize("cov_type", ["cluster", "hac-panel"])
def test_the_correction_counts_the_rank(cov_type):
    data = noise_panel(40, 3)
    keywords = {"groups": "state"} if cov_type == "cluster" else PANEL | {"maxlags": 1}
    with pytest.warns(smh.CollinearityWarning):
        res = smh.ols("y ~ x + C(firm) + C(state)", data).fit("pinv", cov_type, keywords)
    full_rank = smh.ols("y ~ x + C(firm)", data).fit("pinv", cov_type, keywords)
    close(res.bse["x"], full_rank.bse["x"])


@pytest.mark.parametrize("cov_type", ["HAC", "hac-groupsum", "hac-panel"])
def test_no_lag_reaches_beyond_the_series(panel, cov_type):
    keywords = {"time": "year"} | ({"groups": "firm"} if cov_type == "hac-panel" else {})
    fit(panel, cov_type, keywords | {"maxlags": 13})
    for lags in (14, 10**12):
        with pytest.raises(smh.HeteroError, match="maxlags can be at most 13,"):
            fit(panel, cov_type, keywords | {"maxlags": lags})


@pytest.mark.parametrize(
    ("periods", "lags"), [(27, 2), (28, 3), (99, 3), (100, 4), (272, 4), (273, 5), (5000, 9)]
)
def test_the_default_lags_are_newey_and_wests(periods, lags):
    """The floor of 4 (T/100)^(2/9), on both sides of some of its steps."""
    data = noise_panel(1, periods)
    res = smh.ols("y ~ x", data).fit(cov_type="HAC", cov_kwds={"maxlags": None})
    same_fit(res, smf.ols("y ~ x", data).fit(cov_type="HAC", cov_kwds={"maxlags": lags}))
