import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan, het_white

import sm_hetero as smh
from tests.support import EDU, R, close, flat

FORMULA = "y ~ x1 + x2 + x3"


def figures(test):
    return test.statistic, test.pvalue, test.fvalue, test.f_pvalue


@pytest.fixture(params=[1, 1e6])
def weighted(request, sim):
    return smh.wls(FORMULA, sim, weights=sim.w * request.param).fit()


@pytest.mark.parametrize("variant", ["koenker", "original"])
def test_breusch_pagan_equals_statsmodels(edu, variant):
    theirs = smf.ols(EDU, edu).fit()
    expected = het_breuschpagan(theirs.resid, theirs.model.exog, robust=variant == "koenker")
    close(figures(smh.ols(EDU, edu).fit().breusch_pagan(variant=variant)), expected[:4])


def test_breusch_pagan_adds_the_constant_and_counts_the_rank(edu):
    res = smh.ols("Y ~ 0 + X1", edu).fit()
    expected = het_breuschpagan(res.resid, sm.add_constant(edu.X1))[:4]
    for on in (None, "X1 + I(2 * X1)", ["X1"], edu.X1[::-1], edu[["X1"]].assign(one=1).to_numpy()):
        close(figures(res.breusch_pagan(on=on)), expected)


def test_frees_variant_on_a_weighted_fit(weighted, sim):
    scaled = weighted.wresid**2 / weighted.scale
    expected = sm.OLS(scaled, sm.add_constant(sim[["x1", "x2", "x3"]])).fit().ess / 2
    close(weighted.breusch_pagan(variant="frees").statistic, expected)


def test_weighted_breusch_pagan_equals_lmtest(weighted):
    test, expected = weighted.breusch_pagan(), R["bp_weighted"]
    close([test.statistic, test.df, test.pvalue], [expected[k] for k in ("statistic", "df", "p")])


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_white_equals_statsmodels_whatever_the_units(sim):
    formula = "y ~ x1 + x2 + g"
    theirs = smf.ols(formula, sim).fit()
    expected = het_white(theirs.resid, theirs.model.exog)[:4]
    for data in (sim, sim.assign(x1=sim.x1 * 1e9, x2=sim.x2 / 1e9 + 1e-5)):
        test = smh.ols(formula, data).fit().white()
        close(figures(test), expected, 1e-9)
        assert test.df == 11


def test_white_refuses_what_the_rows_cannot_bear(edu):
    with pytest.raises(smh.EstimationError, match="9 auxiliary columns.*interactions=False"):
        smh.ols(EDU, edu[:10]).fit().white()
    x = np.random.default_rng(0).normal(size=(3000, 64))
    with pytest.raises(smh.EstimationError, match="2,000.*interactions=False"):
        smh.OLS(x[:, 0], x[:, 1:]).fit().white()


def test_glejser(weighted, sim):
    auxiliary = smf.ols("e ~ x1", sim.assign(e=weighted.wresid.abs())).fit()
    test = weighted.glejser("x1")
    close([test.statistic, test.f_pvalue], [91 * auxiliary.rsquared, auxiliary.f_pvalue])


@pytest.mark.parametrize("case", R["gq"], ids=lambda case: f"{case['split']}-{case['drop']}")
def test_goldfeld_quandt_equals_lmtest(weighted, case):
    names = {"greater": "increasing", "less": "decreasing", "two.sided": "two-sided"}
    test = weighted.goldfeld_quandt(
        "np.round(x1)",
        split=case["split"],
        drop=case["drop"],
        alternative=names[case["alternative"]],
    )
    close(
        [test.statistic, *test.df, test.pvalue], [case["statistic"], *case["df"], case["p"]], 1e-9
    )


def test_group_tests_equal_r(weighted):
    cases = {"levene": R["levene"]["mean"], "brown-forsythe": R["levene"]["median"]}
    for method, expected in (cases | {"bartlett": R["bartlett"]}).items():
        test = weighted.group_variance_test("g", method)
        close([test.statistic, test.pvalue], [expected["statistic"], expected["p"]], 1e-9)


def test_chow_and_lack_of_fit_are_nested_f_tests(sim):
    sim["dose"] = sim.x1.round()
    small = smf.wls("y ~ dose", sim, weights=sim.w).fit()
    for test, formula in (
        (smh.chow(small, "g"), "y ~ dose * g"),
        (smh.lack_of_fit(small), "y ~ C(dose)"),
    ):
        larger = smf.wls(formula, sim, weights=sim.w).fit()
        close([test.statistic, test.pvalue, test.df[0]], larger.compare_f_test(small))


def test_a_tiny_pvalue_is_accurate():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 9, 4000)
    test = smh.ols("y ~ x", {"x": x, "y": x * rng.normal(size=4000)}).fit().breusch_pagan()
    assert 0 < test.pvalue < 1e-100
    close(test.pvalue, 2 * stats.norm.sf(np.sqrt(test.statistic)))
    assert f"p = {test.pvalue:.1e}" in str(test)


def test_pvalues_on_the_weights_own_covariates_are_descriptive(regional, edu):
    on_income, own = (smh.fgls(EDU, edu, variance=v).fit() for v in ("np.log(X1)", None))
    described = [regional.group_variance_test("Region"), regional.breusch_pagan("C(Region)")]
    described += [on_income.white(), on_income.goldfeld_quandt("X1"), own.glejser("_fitted")]
    assert all("only descriptive" in flat(test) for test in described)
    plain = [regional.breusch_pagan(), on_income.glejser("X2"), regional.ols_results.white()]
    assert not any(test.note for test in plain)
    assert regional.het_tests().note["Brown-Forsythe"] == "descriptive only"


def test_the_caution_goes_by_variables_and_not_by_their_spelling(edu):
    data = edu.rename(columns={"X1": "X2 log", "X3": "z"}).assign(log=edu.X3)
    res = smh.fgls("Y ~ np.log(X2) + z", data, variance=smh.Power("X2 log")).fit()
    same = [res.glejser("X2 log"), res.goldfeld_quandt("Q('X2 log') / 2"), res.glejser(edu.X1)]
    same.append(res.group_variance_test(["Region", "Q('X2 log') > 4400"], "levene"))
    assert all("only descriptive" in test.note for test in same)
    res = smh.fgls("Y ~ np.log(X2) + z", data, variance=smh.Power("log")).fit()
    other = [res.white(), res.glejser("np.log(X2)"), res.glejser(data.z), res.goldfeld_quandt()]
    assert not any(test.note for test in other)


def test_the_table_of_tests(edu):
    res = smh.ols(EDU, edu).fit()
    table = res.het_tests("Region")
    close(
        table.pvalue[["White", "Bartlett"]],
        [res.white().pvalue, res.group_variance_test("Region", "bartlett").pvalue],
    )
    assert "White, no products" in smh.ols(EDU, edu[:10]).fit().het_tests().index
    assert smh.ols("Y ~ 1", edu).fit().het_tests("Region").index.tolist() == [
        "Brown-Forsythe",
        "Bartlett",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.breusch_pagan(variant="white"), "must be one of"),
        (lambda res: res.breusch_pagan(on="X9"), "no column 'X9'"),
        (
            lambda res: res.breusch_pagan(on="gappy"),
            "gappy is missing in row 3, which the fit used",
        ),
        (lambda res: res.breusch_pagan(on="1"), "a covariate that varies"),
        (lambda res: res.goldfeld_quandt(groups="Region"), "compares two groups"),
        (lambda res: res.goldfeld_quandt("X1", split=3), "too few rows"),
        (lambda res: res.goldfeld_quandt("X1", drop=60), "one part of 50 rows empty"),
        (lambda res: res.chow("State"), "too small"),
        (lambda res: res.group_variance_test("X1 > 0"), "only one group"),
        (lambda res: res.lack_of_fit(), "no pure error"),
        (lambda res: smh.white(pd.DataFrame()), "Expected the results"),
    ],
)
def test_refusals(edu, call, message):
    res = smh.ols(EDU, edu.assign(gappy=edu.X1.mask(edu.index == 3))).fit()
    with pytest.raises(smh.HeteroError, match=message):
        call(res)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ g"])
@pytest.mark.parametrize("unit", [1, 0.1])
def test_deviations_that_do_not_vary_are_not_blamed_on_the_group_sizes(formula, unit):
    data = pd.DataFrame({"y": unit * np.array([0, 1, 0, 1, 0, 0, 0, 0]), "g": list("aaaabbbb")})
    with pytest.raises(smh.EstimationError, match="equally far from the centre"):
        smh.ols(formula, data).fit().group_variance_test("g")


def test_a_pickle_that_names_the_module_of_the_releases_opens():
    test = smh.ols("Y ~ X1", smh.datasets.education()).fit().breusch_pagan()
    old = pickle.dumps(test, 0).replace(b"inference.significance", b"inference.hypothesis_test")
    assert b"hypothesis_test" in old and pickle.loads(old) == test
