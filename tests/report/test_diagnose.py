import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.studies.false_alarms import quiet_share
from tests.support import EDU, flat, printed, same_fit


def report_and_calls(setup, **variables):
    """Run a user's lines, which make ``report``; return it and what its calls give."""
    scope = {"smh": smh, "sm": sm, "smf": smf, "np": np, "pd": pd} | variables
    exec(setup, scope)
    report = scope["report"]
    assert all(finding.call in str(report) for finding in report.findings)
    return report, {finding.kind: eval(finding.call, scope) for finding in report.findings}


def test_the_education_study(edu):
    setup = f"report = smh.ols({EDU!r}, states).fit().diagnose(groups='Region')"
    report, outcomes = report_and_calls(setup, states=edu)
    assert [finding.title[:2] for finding in report.findings] == ["AK", "UT", "Th"]
    assert "groups='Region'" in report.findings[2].call
    printed(outcomes["rows"].params, "-277.577 0.048 0.887 0.067")
    printed(outcomes["spread"].params, "-316.024 0.062 0.874 0.029")


@pytest.mark.parametrize(
    "setup",
    [
        "res = smf.ols(F, edu).fit()",
        "res = smh.ols(F, edu.set_index('State')).fit()",
        "res = smh.ols(F, edu.drop(columns='State')).fit()",
        "res = smh.ols(F, edu.drop(columns='State').set_axis([0] * 50)).fit()",
        "res = smh.ols(F, edu.to_dict('list')).fit()",
        "res = smh.wls(F, edu, weights=np.ones(50)).fit()",
        "res = smh.wls(F, edu.assign(w=2), weights='1/w').fit()",
        "Y, X1, X2, X3 = (edu[c] for c in ['Y', 'X1', 'X2', 'X3']); res = smh.ols(F).fit()",
        "res = sm.OLS(edu.Y.to_numpy(), sm.add_constant(edu.iloc[:, 2:5].to_numpy())).fit()",
        "res = smh.WLS(edu.Y, sm.add_constant(edu.iloc[:, 2:5]), 3.0).fit()",
    ],
)
def test_the_calls_run_however_the_model_was_made(edu, no_ak, setup):
    _, outcomes = report_and_calls(f"{setup}\nreport = smh.diagnose(res)", edu=edu, F=EDU)
    same_fit(outcomes["rows"], smf.ols(EDU, no_ak).fit(), 1e-9)
    assert outcomes["spread"].cov_type == "HC-FGLS"


@pytest.mark.parametrize("rows", ["edu[edu.State != 'AK']", "edu, subset=edu.index != 48"])
def test_rows_that_the_user_left_out_stay_out(edu, regional, rows):
    setup = f"report = smh.ols(F, {rows}).fit().diagnose('Region')"
    same_fit(
        report_and_calls(setup, edu=edu, F=EDU)[1]["spread"],
        regional.get_robustcov_results("HC-FGLS"),
    )


def test_a_name_that_the_calls_assume_is_stated(edu):
    assert "store the fit as res" in flat(smh.ols(EDU, edu.assign(Y=edu.Y * 2)).fit().diagnose())


@pytest.mark.parametrize(
    ("response", "kind"),
    [
        ("x**2 + e", "curvature"),
        ("10 + x + e * np.exp(x / 2)", "spread"),
        ("np.exp(e / 2)", "shape"),
        ("x + e + 9 * (x == x[7])", "rows"),
    ],
)
def test_each_fault_is_found(response, kind):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, 400), "e": rng.normal(size=400)})
    data["y"] = eval(response, {"np": np, "x": data.x, "e": data.e})
    _, outcomes = report_and_calls("report = smh.ols('y ~ x', data).fit().diagnose()", data=data)
    assert kind in outcomes
    if kind != "shape":
        assert kind not in [finding.kind for finding in outcomes[kind].diagnose().findings]


def test_collinearity_and_leverage_one(edu):
    edu["near"] = edu.X1 + edu.X2 % 7
    res = smh.ols(EDU + " + near + I(State == 'AK')", edu).fit()
    titles = [finding.title for finding in res.diagnose().findings]
    assert {"AK has leverage 1.", "Some regressors nearly repeat others."} <= set(titles)


def test_a_mended_model_is_cleared(regional):
    assert "Nothing stands out" in str(regional.diagnose())


@pytest.mark.parametrize(("nobs", "slopes", "groups"), [(50, 3, 4), (300, 5, 0)])
def test_clean_data_seldom_give_a_finding(nobs, slopes, groups):
    assert quiet_share(nobs, slopes, groups, samples=300) >= 0.85


def test_the_page_is_self_contained_and_escaped(edu, tmp_path):
    attack = "<script>alert(1)</script>"
    data = edu.assign(State=edu.State + attack).rename(columns={"Region": attack})
    report = smh.ols(EDU + " + I(X1 < 4500)", data).fit().diagnose(groups=attack)
    report.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "X1 < 4500" not in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 4
    assert report._repr_html_() in page


@pytest.mark.parametrize(
    "setup",
    [
        "edu.loc[2, 'X2'] = None; res = smf.wls(F, edu, weights=1 / edu.X1).fit()",
        "res = sm.WLS(edu.Y, sm.add_constant(edu.iloc[:, 2:5]), (edu.index != 2) / edu.X1).fit()",
        "panel = edu.set_index(['Region', 'State'], drop=False)\n"
        "res = smh.wls(F, panel, weights='1/X1', subset='X1 != 4011').fit()",
    ],
)
def test_the_calls_keep_weights_in_step_with_dropped_rows(edu, setup):
    rest = edu.drop([2, 48])
    _, outcomes = report_and_calls(f"{setup}\nreport = smh.diagnose(res)", edu=edu, F=EDU)
    same_fit(outcomes["rows"], smf.wls(EDU, rest, weights=1 / rest.X1).fit(), 1e-9)


@pytest.mark.parametrize(
    "fit",
    [
        "smh.ols(F, edu)",
        "smf.ols(F, dict(edu.items()))",
        "sm.OLS(edu.Y, sm.add_constant(edu.iloc[:, 2:5]))",
    ],
)
@pytest.mark.filterwarnings("ignore:Using dict data structures")
def test_groups_given_as_values_are_suggested_too(edu, fit):
    setup = f"res = {fit}.fit(); report = smh.diagnose(res, edu.Region.to_numpy())"
    printed(
        report_and_calls(setup, edu=edu, F=EDU)[1]["spread"].params, "-316.024 0.062 0.874 0.029"
    )


@pytest.mark.parametrize(
    ("formula", "term"),
    [("y ~ 0 + x", "I(x ** 2)"), ("y ~ g / x", "I(x ** 2)"), ("y ~ x + I(x**2)", "I(x ** 3)")],
)
def test_curvature_is_found_in_any_model(sim, formula, term):
    data = sim.assign(x=sim.x1, y=sim.x1**3 / 9 + sim.x2)
    setup = f"report = smh.ols({formula!r}, data).fit().diagnose()"
    assert term in report_and_calls(setup, data=data)[1]["curvature"].params


def test_one_wild_row_is_not_called_unequal_spread(sim):
    sim["y"] = sim.x1 + sim.x2
    sim.loc[0, ["x1", "y"]] = [25, 0]
    assert [finding.kind for finding in smh.ols("y ~ x1", sim).fit().diagnose().findings] == [
        "rows"
    ]


def test_an_outlying_row_is_not_said_to_agree_with_the_others():
    firms = sm.datasets.grunfeld.load_pandas().data
    res = smh.ols("invest ~ value + capital + firm", firms).fit()
    assert res.influence_table().loc[18, ["outlier", "high_leverage"]].all()
    assert "leverage" not in [finding.kind for finding in res.diagnose().findings]
