"""Tests of terms, against car::Anova, clubSandwich, nlme and Welch's test."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.comparisons.stored import STORED, agrees, layout, notes, with_empty_cell
from tests.support import book, close, printed


def in_order_of(expected, table):
    """R writes an interaction's factors in their order of first appearance."""
    names = {frozenset(term.split(":")): term for term in table.index}
    assert len(table) == len(expected["term"])
    return table.loc[[names[frozenset(term.split(":"))] for term in expected["term"]]]


@pytest.mark.parametrize("formula", STORED["anova"])
@pytest.mark.parametrize("wls", [smh.wls, smf.wls], ids=["ours", "statsmodels"])
def test_each_type_equals_cars(formula, wls):
    data = layout()
    model = wls(formula, data, weights=data.w)
    for key, expected in STORED["anova"][formula].items():
        res = model.fit(cov_type="HC3" if key.endswith("hc3") else "nonrobust")
        agrees(in_order_of(expected, smh.anova(res, int(key[4]))), expected, 1e-8)


def test_the_table_and_its_note():
    table = smh.ols("y ~ a:b + a + x + b", layout()).fit().anova()
    assert list(table) == ["df", "df_denom", "F", "pvalue"]
    assert (table.index.name, list(table.index)) == ("term", ["a", "x", "b", "a:b"])
    assert "Type 2 tests" in repr(table) and "Type 2 tests" in table._repr_html_()


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
def test_an_empty_cell_costs_the_interaction_a_degree_of_freedom(kind):
    table = smh.ols("y ~ a * b + x", with_empty_cell()).fit().anova(kind)
    expected = STORED["empty_cell"][f"type{kind}"]
    agrees(in_order_of(expected, table), expected)
    assert table.df["a:b"] == 5 and "(a = a2, b = b3)" in notes(table)


@pytest.mark.filterwarnings("ignore::sm_hetero.CollinearityWarning")
def test_type_3_with_an_empty_cell_tests_what_emmeans_does_and_warns():
    res = smh.ols("y ~ a * b + x", with_empty_cell()).fit()
    with pytest.warns(smh.HeteroWarning, match=r"part of the type 3.*\(a = a2, b = b3\)"):
        table = res.anova(3)
    expected = STORED["empty_cell"]["type3"]
    close(in_order_of(expected, table).df, expected["df"])
    close(in_order_of(expected, table).F, expected["F"], 0, atol=5e-4)  # emmeans rounds it


def test_bell_mccaffrey_equals_clubsandwich():
    table = smh.ols("y ~ a * b", layout()).fit(cov_type="HC2-BM").anova(3)
    close(table, STORED["bell_mccaffrey"], 1e-8)


def test_type_1_equals_nlmes():
    table = smh.fgls("y ~ a + b + x", layout(), groups="a").fit("reml").anova(1)
    close(table.F, STORED["gls"]["type1"], 1e-5)


def test_two_groups_under_kenward_roger_are_welchs_test():
    data = layout()
    res = smh.fgls("y ~ c", data, groups="c").fit("reml", cov_type="kenward-roger")
    welch = stats.ttest_ind(data.y[data.c], data.y[~data.c], equal_var=False)
    close(res.anova().iloc[0], [1, welch.df, welch.statistic**2, welch.pvalue], 1e-7)


@pytest.mark.parametrize("ols", [smh.ols, smf.ols], ids=["ours", "statsmodels"])
def test_clusters_set_the_denominator(ols):
    data, options = layout(), {"cov_type": "cluster", "use_t": True}
    options["cov_kwds"] = {"groups": data.site.to_numpy()}
    expected = smf.ols("y ~ b + x", data).fit(**options).f_test(np.eye(5)[1:4])
    row = smh.anova(ols("y ~ b + x", data).fit(**options)).loc["b"]
    close(row, [3, 13, expected.fvalue, expected.pvalue])


def test_a_term_with_more_columns_than_clusters_has_no_test():
    res = smh.ols("y ~ C(site) + x", layout()).fit(cov_type="cluster", cov_kwds={"groups": "a"})
    with pytest.warns(smh.HeteroWarning, match=r"no test of C\(site\).*clusters"):
        table = res.anova()
    assert table.F.isna().tolist() == [True, False]


def test_type_3_says_that_it_tests_at_a_covariates_zero():
    assert "a is tested at x = 0" in notes(smh.ols("y ~ a * x", layout()).fit().anova(3))


def test_each_column_of_a_matrix_is_a_term():
    data = layout()
    res = sm.OLS(data.y, sm.add_constant(data[["x", "w"]])).fit()
    close(smh.anova(res).pvalue[["x", "w"]], res.pvalues[["x", "w"]])


def test_a_spline_is_one_term():
    data = layout()
    full, without = smf.ols("y ~ a + bs(x, df=4)", data).fit(), smf.ols("y ~ a", data).fit()
    row = smh.ols("y ~ a + bs(x, df=4)", data).fit().anova().iloc[1]
    close(row[["F", "pvalue", "df"]], full.compare_f_test(without))


def test_moores_conformity_data():
    data = book("r_moore").rename(columns={"partner.status": "status"})
    formula = "conformity ~ fcategory * status"
    robust = smh.ols(formula, data).fit(cov_type="HC3")
    printed(robust.anova(2).F, "0.3766 14.0454 2.8294")
    printed(robust.anova(3).F, "0.9110 9.5073 2.8294")
    model = smh.fgls(formula, data, groups=["fcategory", "status"])
    interaction = model.fit("reml", cov_type="kenward-roger").anova().iloc[2]
    printed(interaction[["df_denom", "pvalue"]], "13.1 0.076")


@pytest.mark.parametrize("kind", [0, 4, "II", True, None])
def test_an_unknown_type_is_refused(kind):
    with pytest.raises(smh.HeteroError, match="type must be 1, 2 or 3"):
        smh.ols("y ~ a", layout()).fit().anova(kind)


def test_an_intercept_alone_is_refused():
    with pytest.raises(smh.HeteroError, match="no term to test"):
        smh.ols("y ~ 1", pd.DataFrame({"y": [1.0, 2, 4]})).fit().anova()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_rounding_error_is_not_tested(cov_type):
    model = smh.ols("y ~ a + x", layout().assign(y=lambda d: 0.1 * d.x))
    with pytest.warns(smh.HeteroWarning, match="is zero") if cov_type == "HC3" else nullcontext():
        res = model.fit(cov_type=cov_type)
    for test in (res.anova, lambda: res.pairwise("a")):
        with pytest.raises(smh.EstimationError, match="fits y exactly"):
            test()


def test_cr2_equals_clubsandwich():
    res = smh.ols("y ~ a * c", layout()).fit(cov_type="CR2", cov_kwds={"groups": "site"})
    close(res.anova(3), STORED["cr2"]["terms"], 1e-8)
    agrees(res.pairwise("a", adjust="none"), STORED["cr2"]["pairs"], 1e-8)


SMALL_SAMPLE_FITS = {
    "kenward-roger": lambda f, d: smh.fgls(f, d, groups=["a", "c"]).fit(
        "reml", cov_type="kenward-roger"
    ),
    "HC-FGLS": lambda f, d: smh.fgls(f, d, groups="b").fit(cov_type="HC-FGLS"),
    "HC2-BM": lambda f, d: smh.ols(f, d).fit(cov_type="HC2-BM"),
}


@pytest.mark.parametrize("fit", SMALL_SAMPLE_FITS.values(), ids=SMALL_SAMPLE_FITS)
def test_small_sample_covariances_test_the_hypotheses_of_the_design(fit):
    data = layout()
    res = fit("y ~ a * c", data)
    # Row i of R, in X = QR, is what column i adds to those before it.
    added = np.linalg.qr(res.model.exog)[1]
    for kind, term, rows in ((1, "a", [1, 2]), (1, "c", [3]), (2, "c", [3])):
        test = res.f_test(added[rows])
        close(res.anova(kind).loc[term], [len(rows), test.df_denom, test.fvalue, test.pvalue], 1e-8)


def test_a_covariance_that_takes_estimated_weights_as_known_is_noted():
    model = smh.fgls("y ~ a", layout(), groups="a")
    for table in (smh.anova, lambda res: res.pairwise("a"), lambda res: res.marginal_means("a")):
        assert "weights as known" in notes(table(model.fit("reml")))
        assert "weights as known" not in notes(table(model.fit(cov_type="HC-FGLS")))


def test_type_1_takes_absorbed_factors_first():
    table = smh.ols("y ~ x + a * c", layout(), absorb=["site", "b"]).fit().anova(1)
    expected = smh.ols("y ~ C(site) + b + x + a * c", layout()).fit().anova(1)
    assert list(table.index[2:]) == ["x", "a", "c", "a:c"]
    close(table[2:], expected[2:], 1e-8)
