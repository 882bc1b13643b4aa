import copy
import dataclasses
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, flat, printed, same_fit


def report_and_calls(setup, **variables):
    """Run a user's lines, which make ``report``; return it and what its calls give."""
    scope = {"smh": smh, "sm": sm, "smf": smf, "np": np, "pd": pd} | variables
    exec(setup, scope)
    report = scope["report"]
    assert all(finding.call in str(report) for finding in report.findings)
    outcomes = {finding.kind: eval(finding.call, scope) for finding in report.findings}
    for finding in report.findings:
        if hasattr(outcomes[finding.kind], "params"):
            same_fit(finding.apply(), outcomes[finding.kind])
    return report, outcomes


def recommended(data):
    return smh.fgls(EDU, data, groups="Region").fit("loo", cov_type="HC-FGLS")


def test_the_education_study(edu):
    setup = f"first = smh.ols({EDU!r}, states).fit(); report = first.diagnose(groups='Region')"
    report, outcomes = report_and_calls(setup, states=edu)
    assert [finding.title[:2] for finding in report.findings] == ["AK", "UT", "Th"]
    assert report.findings[2].call == (
        "first.refit(drop=48, groups='Region', method='loo', cov_type='HC-FGLS')"
    )
    printed(outcomes["rows"].params, "-277.577 0.048 0.887 0.067")
    printed(outcomes["spread"].refit(method="twostep").params, "-316.024 0.062 0.874 0.029")


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup",
    [
        "res = smf.ols(F, edu).fit()",
        "res = smh.ols(F, edu.set_index('State')).fit()",
        "res = smh.ols(F, edu.drop(columns='State')).fit()",
        "res = smh.ols(F, edu.drop(columns='State').set_axis([0] * 50)).fit()",
        "res = smh.ols(F, edu.to_dict('list')).fit()",
        "res = smh.ols(F, edu.set_axis(pd.date_range('2001', periods=50))).fit()",
        "res = smh.ols(F, edu.set_axis(pd.period_range('2001Q1', periods=50, freq='Q'))).fit()",
        "res = smh.ols(F, edu.set_index(['Region', 'State'])).fit()",
        "import pickle; res = pickle.loads(pickle.dumps(smh.ols(F, edu).fit()))",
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
def test_rows_that_the_user_left_out_stay_out(edu, no_ak, rows):
    setup = f"res = smh.ols(F, {rows}).fit(); report = res.diagnose('Region')"
    same_fit(report_and_calls(setup, edu=edu, F=EDU)[1]["spread"], recommended(no_ak))


def test_a_loaded_fit_gets_the_same_advice(edu, no_ak, tmp_path):
    smh.ols(EDU, edu).fit().save(tmp_path / "fit")
    same_fit(smh.load(tmp_path / "fit").diagnose("Region").findings[-1].apply(), recommended(no_ak))


def test_apply_needs_no_names_and_is_not_misled_by_them(edu):
    scope = {"edu": edu, "F": EDU}
    exec("from sm_hetero import ols; fit = ols(F, edu).fit(); report = fit.diagnose()", scope)
    exec("fit = edu = None; new = report.findings[-1].apply()", scope)
    assert scope["report"].findings[0].call == "fit.refit(drop=48)"
    assert scope["new"].nobs == 49 and scope["new"].cov_type == "HC-FGLS"


def test_a_name_that_the_calls_assume_is_stated(edu):
    assert "res is this fit" in flat(smh.ols(EDU, edu).fit().diagnose())


def test_the_other_variables_of_the_user_are_left_alone(edu):
    class Touchy(pd.DataFrame):
        def __getattribute__(self, name):
            raise AssertionError(f"{name} was read")

    setup = "res = smh.ols(F, edu).fit(); report = res.diagnose(groups)"
    touchy, groups = object.__new__(Touchy), edu.Region.to_numpy()
    assert report_and_calls(setup, a=touchy, edu=edu, F=EDU, groups=groups)[0].findings


@pytest.mark.parametrize("api", [smh, smf])
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda report: pickle.loads(pickle.dumps(report))]
)
def test_reports_copy_and_pickle(edu, no_ak, api, duplicate):
    report = smh.diagnose(api.ols(EDU, edu).fit(), "Region")
    twin = duplicate(report)
    assert str(twin) == str(report) and twin.findings == report.findings
    same_fit(twin.findings[-1].apply(), recommended(no_ak))
    assert list(dataclasses.asdict(twin.findings[0])) == ["kind", "title", "evidence", "call"]


@pytest.mark.parametrize(
    ("response", "kind"),
    [
        ("x**2 + e", "curvature"),
        ("np.sin(3 * x) + e / 5", "curvature"),
        ("10 + x + e * np.exp(x / 2)", "spread"),
        ("np.exp(e / 2) - 1", "shape"),
        ("x + e + 9 * (x == x[7])", "rows"),
    ],
)
def test_each_fault_is_found_and_mended(response, kind):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, 400), "e": rng.normal(size=400)})
    data["y"] = eval(response, {"np": np, "x": data.x, "e": data.e})
    setup = "res = smh.ols('y ~ x', data).fit(); report = res.diagnose()"
    report, outcomes = report_and_calls(setup, data=data)
    assert report.findings[0].kind == kind
    if kind != "shape":
        assert outcomes[kind].diagnose().findings == []


@pytest.mark.parametrize(
    "response", ["x1**2 * w * np.exp(x2 / 9)", "9 * np.sin(x1) + x2", "x1 * (g == 'a') + x2 / 9"]
)
def test_the_gain_that_is_quoted_is_that_of_the_refit(sim, response):
    data = sim.assign(y=eval(response, {"np": np}, sim))
    res = smh.ols("y ~ x1 + w + g", data).fit()
    finding = res.diagnose().findings[0]
    new = finding.apply()
    jacobian = 2 * np.log(data.y).sum() if "log(y)" in new.model.formula else 0
    quoted = sum(map(float, re.findall(r"falls by (\d+\.\d)", finding.evidence)))
    slack = 0.15
    if "spread is then even" not in finding.evidence:
        close(quoted, res.aic - new.aic - jacobian, rtol=0, atol=slack)
    else:
        assert 0 < quoted < res.aic - new.aic - jacobian + slack


def test_a_model_of_arrays_is_told_the_change_and_shown_a_plot(sim):
    res = sm.OLS(sim.x1**2 + sim.x2, sm.add_constant(sim[["x1", "x4"]])).fit()
    (finding,) = smh.diagnose(res).findings
    assert "the square of x1" in finding.evidence
    assert finding.call == "smh.plot_residuals(res, 'x1')" and finding.apply().axes


def test_collinearity_and_leverage_one(edu):
    edu["near"] = edu.X1 + edu.X2 % 7
    res = smh.ols(EDU + " + near + I(State == 'AK')", edu).fit()
    titles = [finding.title for finding in res.diagnose().findings]
    assert {"AK has leverage 1.", "Some regressors nearly repeat others."} <= set(titles)


def test_a_fit_of_three_rows_says_what_it_cannot_check(edu):
    assert "too few rows" in flat(smh.ols("Y ~ X1", edu[:3]).fit().diagnose())


def test_a_long_diagnosis_shows_its_progress(edu, monkeypatch, capsys):
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    smh.ols("Y ~ X1", edu[:20]).fit().diagnose()
    assert "diagnose:" in capsys.readouterr().err


def test_a_mended_model_is_cleared(regional):
    assert "Nothing stands out" in str(regional.diagnose())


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
def test_groups_given_as_values_are_suggested_too(edu, no_ak, fit):
    setup = f"res = {fit}.fit(); groups = edu.Region.to_numpy(); report = smh.diagnose(res, groups)"
    same_fit(report_and_calls(setup, edu=edu, F=EDU)[1]["spread"], recommended(no_ak))


@pytest.mark.parametrize(
    ("formula", "term"),
    [("y ~ 0 + x", "I(x ** 2)"), ("y ~ g / x", "I(x ** 2)"), ("y ~ x + I(x**2)", "I(x ** 3)")],
)
def test_curvature_is_found_in_any_model(sim, formula, term):
    data = sim.assign(x=sim.x1, y=sim.x1**3 / 9 + sim.x2)
    setup = f"res = smh.ols({formula!r}, data).fit(); report = res.diagnose()"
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


DAYS = pd.date_range("1975-01-01", periods=50)


@pytest.mark.slow
@pytest.mark.parametrize("diagnose", ["smh.diagnose(res)", "res.diagnose()"])
@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        pd.date_range("1975-01-01", periods=50, freq="h"),  # Alaska's is a midnight
        DAYS.tz_localize("UTC"),
        DAYS - DAYS[0],
        pd.MultiIndex.from_arrays([["a", "b"] * 25, DAYS]),
    ],
)
def test_a_row_is_dropped_whatever_its_label(edu, index, diagnose):
    data = edu.set_axis(index).assign(w=[0, 0, *[1] * 48])
    api = "smf" if diagnose.startswith("smh") else "smh"
    setup = f"res = {api}.wls(F, data, weights=data.w).fit(); report = {diagnose}"
    without = report_and_calls(setup, data=data, F=EDU)[1]["rows"]
    close(without.params, smf.ols(EDU, edu.drop([0, 1, 48])).fit().params)


def test_a_day_is_named_as_one_would_type_it(edu):
    res = smh.ols(EDU, edu.set_axis(DAYS)).fit()
    finding = res.diagnose().findings[0]
    assert finding.title.startswith("1975-02-18 is")
    assert finding.call == "res.refit(drop='1975-02-18')"


def test_labels_of_the_kept_rows_alone_outlast_a_dropped_row(edu):
    data = edu.assign(X1=edu.X1.mask(edu.index == 3))
    report = smh.ols(EDU, data).fit().diagnose(edu.Region.drop(3).to_numpy())
    close(report.findings[-1].apply().params, recommended(edu.drop([3, 48])).params)
