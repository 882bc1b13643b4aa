"""What the report says of dependent rows, and of skewed errors under estimated weights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

import sm_hetero as smh
from tests.support import flat, same_fit


def series(memory, nobs=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 4, nobs), "t": np.arange(nobs)})
    return data.assign(y=data.x + signal.lfilter([1], [1, -memory], rng.normal(size=nobs)))


def findings(formula, data, groups=None):
    return smh.ols(formula, data).fit().diagnose(groups).findings


@pytest.mark.parametrize("memory", [0.6, -0.6])
def test_a_series_gets_an_autoregression(memory):
    (finding,) = findings("y ~ x", series(memory))
    model = smh.fgls("y ~ x", series(memory), correlation=smh.AR1())
    same_fit(finding.apply(), model.fit("reml", cov_type="kenward-roger"))
    assert finding.apply().diagnose().findings == []


def test_the_order_of_the_rows_is_time_only_if_the_data_say_so():
    data = series(0.6).eval("y = y + x**2")
    curve, order = findings("y ~ x", data)
    assert curve.kind == "curvature" and order.title.endswith("Is their order that of time?")
    days = pd.date_range("2001", periods=200)
    for dated in (data.assign(year=data.t + 1800), data.assign(day=days), data.set_axis(days)):
        assert [f.kind for f in findings("y ~ x", dated)] == ["dependence", "curvature"]


def panel(firms=30, years=8):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.indices((firms, years)).reshape(2, -1).T, columns=["firm", "year"])
    data["x"] = rng.uniform(-2, 2, len(data))
    data["e"] = signal.lfilter([1], [1, -0.6], rng.normal(size=(firms, years))).ravel()
    return data.assign(y=data.x + data.e).sample(frac=1, random_state=0)


def test_a_variance_for_each_subject_is_left_one_out():
    data = panel(12, 20).eval("y = x + e * 4 ** (firm % 3)")
    model = smh.fgls("y ~ x", data, groups="firm", correlation=smh.AR1("firm", "year"))
    expected = model.fit("loo", cov_type="CR2", cov_kwds={"groups": "firm"})
    same_fit(findings("y ~ x", data, "firm")[-1].apply(), expected)


@pytest.mark.parametrize(
    ("response", "kind"),
    [
        ("x + x**2 + e", "curvature"),
        ("x + e * exp(x / 2)", "spread"),
        ("x + e + 15 * (firm == 3) * (year == 4)", "rows"),
    ],
)
def test_a_correlated_fit_is_mended_and_keeps_its_correlation(response, kind):
    data = panel().eval(f"y = {response}")
    report = smh.fgls("y ~ x", data, correlation=smh.AR1("firm", "year")).fit().diagnose()
    (finding,) = report.findings
    assert finding.kind == kind and 0.3 < finding.apply().correlation_params.rho < 0.75
    assert finding.apply().diagnose().findings == []


def test_a_wrong_structure_is_noticed():
    data = panel(20, 20).sort_values(["firm", "year"])
    report = smh.fgls("y ~ x", data, correlation=smh.Exchangeable("firm")).fit().diagnose()
    assert report.findings[0].title == "The correlation misses some dependence."
    assert report.findings[0].apply().axes and report.to_html().count("<img") == 4


@pytest.mark.parametrize(
    "arrange",
    [
        lambda data: data.sort_values("y"),
        lambda data: data.sort_values("y", ascending=False),
        lambda data: data.assign(part=data.t % 5).sort_values(["part", "y"]),
    ],
)
def test_rows_sorted_by_the_response_are_not_called_dependent(arrange):
    res = smh.ols("y ~ x", arrange(series(0))).fit()
    assert res.serial_correlation().pvalue < 1e-4
    assert res.diagnose().findings == [] and "sorted by the response" in flat(res.diagnose())


def test_a_series_that_only_rises_is_still_a_series():
    data = series(0.8).eval("y = y - x + 9 * t")
    assert data.y.is_monotonic_increasing and findings("y ~ t", data)[0].kind == "dependence"


def test_a_curve_in_sorted_rows_is_not_called_dependence():
    data = series(0).eval("y = y + x**2").sort_values("x")
    assert smh.ols("y ~ x", data).fit().serial_correlation().pvalue < 1e-4
    assert [finding.kind for finding in findings("y ~ x", data)] == ["curvature"]


def test_seasons_are_not_taken_for_clusters():
    data = series(0.9).eval("month = t % 6")
    assert findings("y ~ x", data, "month")[0].call.startswith("res.refit(correlation=smh.AR1(),")


def test_a_panel_is_clustered_before_anything_else():
    firms = sm.datasets.grunfeld.load_pandas().data.sample(frac=1, random_state=0)
    first, *others = findings("invest ~ value + capital", firms, "firm")
    model = smh.fgls("invest ~ value + capital", firms, correlation=smh.AR1("firm", "year"))
    same_fit(first.apply(), model.fit(cov_type="CR2", cov_kwds={"groups": "firm"}))
    assert others and all("CR2" in other.call for other in others if "refit" in other.call)


def test_a_few_groups_get_a_mean_each():
    data = series(0).eval("g = t % 3").eval("y = y + 2 * (g == 1)").sample(frac=1, random_state=0)
    assert [finding.call for finding in findings("y ~ x", data, "g")] == [
        "res.refit('y ~ x + C(g)')"
    ]


@pytest.mark.parametrize(("errors", "expected"), [("exponential", True), ("normal", False)])
def test_bias_under_skew_is_noted(errors, expected):
    rng, g = np.random.default_rng(0), np.arange(200) % 40
    x = rng.normal(size=200)
    data = {"x": x, "g": g, "y": x + np.linspace(1, 3, 40)[g] * (getattr(rng, errors)(size=200))}
    data["y"] -= np.linspace(1, 3, 40)[g] * (errors == "exponential")
    res = smh.fgls("y ~ x", data, groups="g").fit()
    noted = [finding for finding in res.diagnose().findings if finding.kind == "bias"]
    assert bool(noted) == expected
    for finding in noted:
        assert "method='loo'" in finding.call
        assert "bias" not in [other.kind for other in finding.apply().diagnose().findings]


@pytest.mark.parametrize(("nobs", "is_weighted"), [(60, False), (150, True)])
def test_only_a_long_series_gets_a_variance_function(nobs, is_weighted):
    data = series(0.7, nobs).eval("y = x + (y - x) * exp(x / 2)")
    for model in (smh.ols("y ~ x", data), smh.fgls("y ~ x", data, correlation=smh.AR1())):
        found = model.fit().diagnose().findings
        (spread,) = (finding for finding in found if finding.kind == "spread")
        assert any("variance=" in finding.call for finding in found) == is_weighted
        assert ("too short" in spread.evidence) != is_weighted
