"""An FGLS result in other libraries, against statsmodels' own result at the same weights."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import sm_hetero as smh
from tests.support import ROOT, close, run_python

FORMULA = "y ~ g + x1 + x2 + g:x1"


@pytest.fixture
def pair(sim):
    ours = smh.fgls(FORMULA, sim, variance="x1").fit()
    return ours, smf.wls(FORMULA, sim, weights=ours.model.weights).fit()


def test_summary_col(pair):
    table = summary_col(list(pair), stars=True).tables[0]
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()


@pytest.mark.parametrize("options", [{"typ": 2}, {"typ": 3}, {"typ": 2, "robust": "hc3"}])
def test_anova_lm(pair, options):
    close(*(sm.stats.anova_lm(res, **options).fillna(0) for res in pair), 1e-8)


def test_sequential_anova_is_weighted(pair, sim):
    ours, _ = pair
    formulas = ["y ~ 1", "y ~ g", "y ~ g + x1", "y ~ g * x1", FORMULA]
    ssr = [smf.wls(formula, sim, weights=ours.model.weights).fit().ssr for formula in formulas]
    close(sm.stats.anova_lm(ours).sum_sq, [*-np.diff(ssr), ssr[-1]])


def test_terms_and_pairs(pair):
    close(*(res.wald_test_terms(scalar=True).table for res in pair), 1e-8)
    close(*(res.t_test_pairwise("g").result_frame for res in pair), 1e-8)


@pytest.mark.parametrize(
    "plot",
    [
        lambda res: sm.graphics.plot_fit(res, "x1"),
        lambda res: sm.graphics.plot_ccpr(res, "x1"),
        sm.graphics.influence_plot,
        sm.graphics.plot_leverage_resid2,
    ],
)
def test_statsmodels_plots(pair, plot):
    ax = plot(pair[0]).axes[0]
    drawn = [len(line.get_xdata()) for line in ax.lines] + [
        len(c.get_offsets()) for c in ax.collections
    ]
    assert 91 in drawn


@pytest.mark.filterwarnings("ignore::DeprecationWarning:(?!sm_hetero)")
def test_maketables(pair):
    import maketables

    stats = ["N", "se_type", "r2", "adj_r2", "ll", "df_model", "df_resid", "fvalue", "f_pvalue"]
    cell = "b* (se) t p [ci95l, ci95u] [ci90l, ci90u]"
    table = maketables.ETable(list(pair), model_stats=stats, coef_fmt=cell).df
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()


def grunfeld_fits():
    firms = sm.datasets.grunfeld.load_pandas().data
    firms.attrs["variable_labels"] = {"value": "Market value"}
    formula, by_firm = "invest ~ value", {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    return [
        smh.ols(formula, firms).fit(),
        smh.ols(formula, firms, absorb=["firm", "year"]).fit(**by_firm),
        smh.fgls(formula, firms, groups="firm", correlation=smh.AR1("firm", "year")).fit(),
    ]


@pytest.mark.filterwarnings("ignore::DeprecationWarning:(?!sm_hetero)")
def test_maketables_shows_effects_errors_and_variances():
    import maketables

    fits = grunfeld_fits()
    rows = maketables.ETable(fits).df.droplevel(0).T.to_dict("list")
    assert rows["firm"] == rows["year"] == ["-", "x", "-"] and "Market value" in rows
    assert rows["S.E. type"] == ["nonrobust", "cluster by firm", "nonrobust"]
    assert rows["Within R²"] == ["-", f"{fits[1].rsquared_within:.3f}", "-"]
    assert rows["Variance model"] == ["-", "-", "Groups('firm')"]
    assert rows["Correlation"] == ["-", "-", "AR1('firm', 'year')"]


def test_stargazer_leaves_a_missing_f_blank():
    fits = grunfeld_fits()
    table = pytest.importorskip("stargazer.stargazer").Stargazer([*fits, fits[0].refit(". ~ 1")])
    for text in (table.render_latex(), table.render_html()):
        assert "nan" not in text and f"{fits[0].fvalue:.3f}" in text


@pytest.mark.filterwarnings("ignore::DeprecationWarning:(?!sm_hetero)")
def test_marginaleffects(sim):
    import marginaleffects

    res = smh.fgls("y ~ x1 * x2", sim, groups="g").fit(cov_type="HC-FGLS")
    slope = marginaleffects.avg_slopes(res, variables="x1")
    expected = res.t_test([0, 1, 0, sim.x2.mean()])
    close(
        [slope["estimate"][0], slope["std_error"][0]], [expected.effect[0], expected.sd[0, 0]], 1e-3
    )
    close(marginaleffects.predictions(res)["estimate"], res.fittedvalues)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_either_formula_engine(engine, pair, sim):
    code = f"""
import pandas as pd, statsmodels.api as sm, statsmodels.formula.api as smf, sm_hetero as smh
from tests.support import R
sim = pd.DataFrame(R["sim"])
res = smh.fgls({FORMULA!r}, sim, variance="x1").fit()
print(list(res.params.index))
print(*(sm.stats.anova_lm(res, typ=typ).F["g"] for typ in (1, 2, 3)), res.f_test("x1, x2").fvalue,
      res.wald_test_terms().pvalues[1], res.t_test_pairwise("g").result_frame.t.iloc[0],
      res.t_test("g[T.b] = 1").pvalue, smh.vif_table(smf.ols({FORMULA!r}, sim).fit()).vif["g"])
try:
    res.predict(sim.assign(g="z"))
except smh.DataError as error:
    print(error)
"""
    names, numbers, error = run_python(code, ROOT, SM_FORMULA_ENGINE=engine).splitlines()
    ours, theirs = pair
    assert names == str(list(theirs.params.index))
    expected = [sm.stats.anova_lm(ours).F["g"]]
    expected += [sm.stats.anova_lm(theirs, typ=typ).F["g"] for typ in (2, 3)]
    expected += [theirs.f_test("x1, x2").fvalue, theirs.wald_test_terms(scalar=True).pvalues[1]]
    expected += [theirs.t_test_pairwise("g").result_frame.t.iloc[0]]
    expected += [
        theirs.t_test("g[T.b] = 1").pvalue,
        smh.ols(FORMULA, sim).fit().vif_table().vif["g"],
    ]
    close(numbers.split(), expected, 1e-8)
    assert "unknown value 'z'" in error
