"""On well-known data, following the first finding again and again ends where an analyst would."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sm_hetero as smh
from tests.support import book, close, flat, printed


def follow(res, groups=None):
    """Return the findings that were followed, and the model at which the refits end."""
    followed = []
    while (findings := res.diagnose(groups).findings) and ".refit(" in findings[0].call:
        followed.append(findings[0])
        assert len(followed) <= 4, [finding.call for finding in followed]
        res = findings[0].apply()
    return followed, res


def kinds(findings):
    return [finding.kind for finding in findings]


def test_education(edu):
    followed, end = follow(smh.ols("Y ~ X1+X2+X3", edu).fit(), "Region")
    assert kinds(followed) == ["rows", "spread"]
    printed(end.refit(method="twostep").params, "-316.024 0.062 0.874 0.029")


@pytest.mark.parametrize(
    ("name", "formula"),
    [("rl95_toluene", "peak_area ~ amount"), ("rl95_cadmium", "absorption ~ concentration")],
)
def test_a_calibration_is_weighted_and_keeps_its_top_standard(name, formula):
    res = smh.ols(formula, book(name)).fit()
    assert kinds(res.diagnose().findings) == ["spread"]
    followed, end = follow(res)
    assert len(followed) == 1 and end.nobs == 24
    assert "then ordinary" in followed[0].evidence
    assert repr(smh.select_variance(formula, book(name)).variance) in followed[0].call


def test_a_spread_that_only_ranks_reveal():
    model = smh.fgls(
        "peak_area ~ amount", book("rl95_toluene"), variance=smh.LinearVariance("I(amount**2)")
    )
    with pytest.warns(smh.HeteroWarning, match="fail"):
        res = model.fit()
    assert res.breusch_pagan().pvalue > 0.05
    followed, end = follow(res)
    assert [f.title for f in followed] == ["The spread is unequal, even when weighted."]
    assert np.sqrt(np.min(end.fitted_variance)) < 15  # the lowest standard's replicates give 6.2


def test_trees_follow_a_law_in_logs():
    followed, end = follow(smh.ols("Volume ~ Girth + Height", book("r_trees")).fit())
    assert len(followed) == 1
    assert end.model.formula == "np.log(Volume) ~ np.log(Girth) + np.log(Height)"


def test_prestige_takes_the_log_of_income():
    followed, end = follow(
        smh.ols("prestige ~ education + income + women", book("r_prestige")).fit()
    )
    assert len(followed) == 1
    assert end.model.formula == "prestige ~ education + np.log(income) + women"


def test_mtcars_has_an_interaction():
    followed, end = follow(smh.ols("mpg ~ wt + hp", book("r_mtcars")).fit())
    assert end.model.formula == "mpg ~ wt + hp + wt:hp" and end.nobs == 32
    assert "moves" not in followed[0].evidence  # neither slope keeps its meaning
    assert "p = 8.1e-04" in followed[0].evidence and "F = 7.238" in followed[0].evidence


def test_two_occupations_are_influential_together():
    (finding,), end = follow(smh.ols("prestige ~ income + education", book("r_duncan")).fit())
    assert finding.title == "minister and conductor are influential together."
    assert "income moves from 0.60 to 0.87" in finding.evidence
    printed(end.params["income"], "0.87")


def test_ozone_is_transformed():
    res = smh.ols("Ozone ~ Q('Solar.R') + Wind + Temp", book("r_airquality")).fit()
    followed, end = follow(res)
    assert followed[0].kind == "curvature" and end.model.endog_names == "np.log(Ozone)"
    assert "I(Temp" not in end.model.formula and end.nobs >= res.nobs - 1


def test_consumption_is_a_series():
    data = book("r_usmacrog")
    (finding,) = smh.ols("consumption ~ dpi", data).fit().diagnose().findings
    assert finding.kind == "dependence" and "Durbin-Watson 0.09" in finding.evidence
    with pytest.warns(smh.HeteroWarning, match="random walk"):
        end = finding.apply()
    changes = data[["consumption", "dpi"]].diff().dropna()
    close(end.params.dpi, sm.OLS(changes.consumption, changes.dpi).fit().params.dpi, 1e-3)
    assert end.cov_type == "kenward-roger"


@pytest.mark.parametrize("scale", [1, 4])
def test_a_fixed_scale_is_tested_and_not_met_by_deleting_rows(scale):
    model = smh.wls("yi ~ ablat", book("metadat_bcg"), weights=f"{scale} / vi")
    (finding,), end = follow(model.fit(cov_type="fixed scale", cov_kwds={"scale": scale}))
    assert "chi2 = 30.73, df = 11" in finding.evidence  # metafor's QE
    close(end.bse, model.fit().bse)


def test_weights_that_are_not_advised_do_not_hide_a_transform():
    plant = sm.datasets.stackloss.load_pandas().data
    (_,), end = follow(smh.ols("STACKLOSS ~ .", plant).fit())
    assert end.model.endog_names == "np.log(STACKLOSS)" and end.nobs == 21


@pytest.mark.slow
def test_squid_get_a_power_of_length_by_month():
    res = smh.ols("Testisweight ~ DML*C(MONTH)", book("zuur_squid")).fit()
    followed, end = follow(res, "MONTH")
    assert "smh.LogLinear('C(MONTH):np.log(DML)')" in followed[0].call
    assert "dependence" not in kinds(followed)  # the rows are sorted by the response
    assert end.model.endog_names == "Testisweight" and end.nobs == 768


@pytest.mark.parametrize(
    ("name", "formula", "response", "power"),
    [
        ("r_cars", "dist ~ speed", "np.sqrt(dist)", 0.5),
        ("r_poisons", "time ~ C(poison) + treat", "I(1 / time)", -1),
    ],
)
def test_the_transform_lies_in_the_box_cox_interval(name, formula, response, power):
    res = smh.ols(formula, book(name)).fit()
    (_,), end = follow(res)
    lower, upper = res.boxcox().interval
    assert end.model.endog_names == response and lower < power < upper and not lower < 0 < upper


def test_a_transform_gains_what_the_box_cox_profile_shows():
    res = smh.ols("dist ~ speed", book("r_cars")).fit()
    llf = res.boxcox().profile.set_index("power").llf
    assert f"falls by {2 * (llf[0.5] - llf[1]):.1f}" in res.diagnose().findings[0].evidence


@pytest.mark.parametrize(
    ("keywords", "groups"),
    [({}, None), ({"cov_type": "CR2", "cov_kwds": {"groups": "state"}}, "state")],
)
def test_a_remedy_says_that_it_moves_the_effect(keywords, groups):
    model = smh.ols("I(1e4 * fatal / pop) ~ beertax", book("r_fatalities"), absorb="state")
    report = model.fit(**keywords).diagnose(groups)
    first = report.findings[0]
    assert keywords or "smh.AR1('state', time='year')" in first.call
    assert f"moves from -0.66 to {first.apply().params.beertax:.2f}," in first.evidence
    assert "no mere gain in precision" in first.evidence
    assert "collinearity" not in kinds(report.findings)


def test_inflation_factors_are_taken_within_absorbed_levels():
    data = book("r_produc")
    res = smh.ols("gsp ~ pc + emp + unemp", data, absorb="state").fit()
    columns = data[["pc", "emp", "unemp"]]
    within = columns - columns.groupby(data.state).transform("mean")
    most = np.linalg.inv(within.corr()).diagonal().max()
    assert f"VIF among the main effects is {most:.1f}." in flat(res.diagnose())


@pytest.mark.parametrize("absorb", [None, ["state", "year"]])
def test_unequal_spread_is_a_finding_under_clustered_errors(absorb):
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    model = smh.ols(formula, book("r_produc"), absorb=absorb)
    res = model.fit(cov_type="CR2", cov_kwds={"groups": "state"})
    assert "spread" in kinds(res.diagnose("state").findings)


@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [("cluster", {"groups": "firm"}), ("HAC", {"maxlags": 3}), ("HC-FGLS", {}), ("HC3", {})],
)
def test_the_calls_keep_the_covariance(cov_type, keywords):
    firms = sm.datasets.grunfeld.load_pandas().data
    firms = firms if keywords else firms.sample(frac=1, random_state=0)
    res = smh.ols("invest ~ value + capital", firms).fit(cov_type=cov_type, cov_kwds=keywords)
    refits = [
        f.apply() for f in res.diagnose().findings if f.call.endswith(")") and "refit" in f.call
    ]
    refits = [new for new in refits if hasattr(new, "params")]
    assert refits and {new.cov_type for new in refits} == {cov_type}


def test_a_square_is_not_called_collinear(sim):
    data = sim.assign(x=sim.x1 + 20, y=(sim.x1 - 5) ** 2 + sim.x2)
    followed, end = follow(smh.ols("y ~ x + x4", data).fit())
    assert end.vif_table().vif.max() > 100
    assert kinds(followed) == ["curvature"] and end.diagnose().findings == []


def test_the_top_of_a_smooth_steep_curve_is_not_called_an_outlier():
    celsius = np.arange(0, 361, 20)
    data = {"t": celsius, "pressure": np.exp(18 - 7300 / (celsius + 273))}
    first = smh.ols("pressure ~ t", data).fit().diagnose().findings[0]
    assert "np.log(pressure)" in first.call and "drop" not in first.call


def test_rows_are_not_deleted_one_after_another():
    rng = np.random.default_rng(3)
    for _ in range(5):
        x = rng.normal(size=150)
        res = smh.ols("y ~ x", {"x": x, "y": x + rng.standard_t(3, 150)}).fit()
        assert kinds(follow(res)[0]).count("rows") <= 1


def test_the_product_of_two_weak_regressors_among_many_is_found():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 14))).add_prefix("x")
    data["y"] = data.iloc[:, 2:].sum(axis=1) + data.x0 * data.x1 + rng.normal(size=300)
    assert "x0:x1" in smh.ols("y ~ .", data).fit().diagnose().findings[0].call


def test_a_gross_error_is_not_lost_among_heavy_tails():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.linspace(-1, 1, 4001), "y": rng.standard_t(4, 4001)})
    data.loc[2000, "y"] = 60
    findings = smh.ols("y ~ x", data).fit().diagnose().findings
    assert kinds(findings) == ["rows", "shape"] and findings[0].call.endswith("(drop=2000)")


def test_kenward_roger_goes_with_the_variance_that_it_needs():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 10, 80)
    y = np.exp(x / 3 + 0.2 * rng.normal(size=80))
    model = smh.fgls("y ~ x", {"x": x, "y": y}, variance=smh.Power("x"))
    findings = model.fit("reml", cov_type="kenward-roger").diagnose().findings
    logged = next(finding for finding in findings if finding.kind == "curvature").apply()
    close(logged.bse, sm.OLS(np.log(y), sm.add_constant(x)).fit().bse)


def test_the_remedy_for_bias_leaves_reml_though_another_remedy_needs_no_weights():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 10, 200)
    data = {"x": x, "y": np.exp(x / 10 + 0.7 * rng.normal(size=200)), "g": np.arange(200) // 5}
    res = smh.fgls("y ~ x", data, groups="g").fit("reml", cov_type="kenward-roger")
    calls = {finding.kind: finding.call for finding in res.diagnose().findings}
    assert "variance=None" in calls["curvature"]
    assert calls["bias"] == "res.refit(method='loo', cov_type='HC-FGLS')"


@pytest.mark.parametrize("seed", [1, 3])
def test_counts_with_zeros_take_a_root(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 5, 120)
    y = np.round(np.maximum(x + 0.5 + 0.6 * rng.normal(size=120), 0) ** 2)
    (finding,), end = follow(smh.ols("y ~ x", {"x": x, "y": y}).fit())
    assert y.min() == 0 and end.model.formula == "np.sqrt(y) ~ x"
    y[np.argmin(y)] = 1e-3  # the root is steep there, but that must not count for every zero
    other = smh.ols("y ~ x", {"x": x, "y": y}).fit().diagnose().findings[0]
    gains = [float(re.search(r"falls by (\d+)", f.evidence)[1]) for f in (finding, other)]
    assert abs(gains[1] - gains[0]) < 10


def test_an_exact_root_does_not_end_the_search():
    x = np.arange(30.0)
    assert smh.ols("y ~ x", {"x": x, "y": x**2}).fit().diagnose().findings[0].kind == "curvature"
