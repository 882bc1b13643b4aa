"""A fit with absorbed effects is the fit with their dummies."""

import pickle
from contextlib import nullcontext
from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.design import absorbed
from sm_hetero.inference.cov_types import COV_TYPES
from tests.panel import ABSORB, MEAN, SLOPES, both, panel
from tests.support import close

BY_ROW = {"groups": "firm", "time": "year", "maxlags": 2}
VARIANCES = {
    "by firm": {"groups": "firm"},
    "by sector": {"groups": "sector"},
    "across firms": {"groups": "shift"},
    "log-linear": {"variance": "x2"},
    "two components": {"variance": smh.LinearVariance("I(x2**2)")},
    "power of the mean": {"variance": smh.Power("_fitted")},
}


def keywords(cov_type, **changed):
    kind = COV_TYPES[cov_type]
    wanted = {key: value for key, value in BY_ROW.items() if key in kind.needs + kind.takes}
    return {"cov_type": cov_type, "cov_kwds": wanted | changed}


def same_inference(ours, theirs, rtol=1e-9):
    assert ours.params.index.tolist() == SLOPES
    for name in ("params", "bse", "pvalues"):
        close(getattr(ours, name), getattr(theirs, name)[SLOPES], rtol)
    close(ours.conf_int(), theirs.conf_int().loc[SLOPES], rtol)
    mine, other = (res.f_test("x1 = 1, x2 = 0") for res in (ours, theirs))
    close([mine.fvalue, 1 / mine.df_denom], [other.fvalue, 1 / other.df_denom], rtol)


def same_measures(ours, theirs, rtol=1e-9):
    names = """nobs df_resid df_model ssr ess scale rsquared rsquared_adj centered_tss
    uncentered_tss llf aic bic fvalue f_pvalue fittedvalues"""
    for name in names.split():
        close(getattr(ours, name), getattr(theirs, name), rtol)
    close(ours.resid, theirs.resid, rtol, atol=100 * rtol)


@pytest.mark.parametrize("absorb", ABSORB, ids=str)
def test_equal_to_statsmodels_with_dummies(absorb):
    data = panel()
    ours = smh.wls(MEAN, data, weights="w", absorb=absorb).fit()
    theirs = smf.wls(f"{MEAN} + {ABSORB[absorb]}", data.dropna(), weights=data.dropna().w).fit()
    same_inference(ours, theirs)
    same_measures(ours, theirs)


@pytest.mark.parametrize("cov_type", sorted(COV_TYPES.keys() - {"kenward-roger", "knapp-hartung"}))
@pytest.mark.parametrize(("absorb", "weights"), [("firm", None), ("firm + year", "w")])
def test_every_covariance(cov_type, absorb, weights):
    # With dummies, a jackknife cannot leave out a whole firm.
    changed = {"groups": "shift"} if cov_type.startswith("cluster-") else {}
    same_inference(*(m.fit(**keywords(cov_type, **changed)) for m in both(absorb, weights=weights)))


def test_a_jackknife_may_leave_out_a_level():
    data = panel().dropna()
    res = smh.ols(MEAN, data, absorb="firm").fit(**keywords("cluster-crv3", use_correction=False))
    refits = [smf.ols(f"{MEAN} + C(firm)", data[data.firm != f]).fit() for f in data.firm.unique()]
    shifts = np.array([refit.params[SLOPES] - res.params for refit in refits])
    close(res.cov_params(), shifts.T @ shifts, 1e-9)


@pytest.mark.parametrize(
    ("variance", "absorb", "weights", "method"),
    [
        *product(["by firm"], ["firm"], [None], ["twostep", "iterate", "ml", "reml", "loo"]),
        *product(["by firm"], ["firm + year"], ["w"], ["twostep", "reml", "loo"]),
        *product(["by sector", "across firms"], ["firm + year"], [None], ["iterate", "ml"]),
        *product(["across firms", "log-linear"], ["firm"], ["w"], ["twostep", "reml", "loo"]),
        *product(["two components"], ["firm", "firm + year"], [None], ["ml", "reml", "loo"]),
        *product(["power of the mean"], ["firm + year"], ["w"], ["twostep", "reml", "loo"]),
    ],
)
def test_every_method(variance, absorb, weights, method):
    models = both(absorb, panel(years=24), weights=weights, **VARIANCES[variance])
    ours, theirs = (model.fit(method, cov_type="HC-FGLS", tol=1e-11) for model in models)
    same_inference(ours, theirs, 1e-7)
    close(ours.variance_table(), theirs.variance_table(), 1e-6)
    close([ours.llf, ours.llf_reml, ours.aic], [theirs.llf, theirs.llf_reml, theirs.aic], 1e-8)
    close(ours.variance_test().statistic, theirs.variance_test().statistic, 1e-7)
    new = panel(years=24).dropna().iloc[::17].assign(x1=0.5)
    close(*(res.get_prediction(new).summary_frame() for res in (ours, theirs)), 1e-7)


@pytest.mark.parametrize("method", ["twostep", "iterate", "ml", "reml"])
@pytest.mark.parametrize("groups", ["firm", "sector"])
def test_long_groups_are_fitted_from_their_r_factors(method, groups):
    models = both("firm", panel(firms=4, years=1500), weights="w", groups=groups)
    ours, theirs = (model.fit(method, tol=1e-11) for model in models)
    same_measures(ours, theirs, 1e-8)
    close([ours.llf_reml, *ours.bse], [theirs.llf_reml, *theirs.bse[SLOPES]], 1e-8)
    close(ours.variance_conf_int(), theirs.variance_conf_int(), 1e-8)


@pytest.mark.parametrize("variance", ["by firm", "across firms", "log-linear", "two components"])
@pytest.mark.parametrize("absorb", ["firm", "firm + year"])
def test_kenward_roger(variance, absorb):
    models = both(absorb, panel(years=16), **VARIANCES[variance])
    same_inference(*(m.fit("reml", cov_type="kenward-roger", tol=1e-11) for m in models), 1e-7)


@pytest.mark.parametrize("estimate", ["separate", "replicates"])
def test_the_other_estimates_of_groups(estimate):
    models = both("firm + year", variance=smh.Groups("sector", estimate))
    same_inference(*(model.fit() for model in models))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC3", "HC2-BM", "cluster", "CR2", "HAC"])
@pytest.mark.parametrize("absorb", ["firm", "firm + year + shift"])
def test_prediction_for_known_levels(cov_type, absorb):
    ours, theirs = (m.fit(**keywords(cov_type)) for m in both(absorb, weights="w"))
    new = panel().dropna().iloc[::9].assign(x1=2.0, year=3)
    close(ours.predict(new), theirs.predict(new))
    blind = cov_type in ("cluster", "CR2") or (cov_type == "HAC" and "year" in absorb)
    for rows in (new, None):
        with pytest.warns(smh.HeteroWarning, match="effect of its own") if blind else nullcontext():
            close(*(res.get_prediction(rows).summary_frame() for res in (ours, theirs)), 1e-8)


def test_a_prediction_needs_a_known_level():
    res, new = smh.ols(MEAN, panel(), absorb="firm").fit(), panel().dropna().head(2)
    with pytest.raises(smh.DataError, match="unknown value 'Z'"):
        res.predict(new.assign(firm="Z"))
    with pytest.raises(smh.DataError, match="need 'firm' too"):
        res.predict(new.drop(columns="firm"))
    with pytest.warns(smh.HeteroWarning, match="NaN"):
        assert res.predict(new.assign(firm=[None, "A"])).isna().tolist() == [True, False]


def test_levels_that_no_rows_link_give_no_prediction():
    data = panel().dropna().query("(sector == 0) == (year < 5)")
    ours, theirs = (
        smh.ols(MEAN, data, absorb=["firm", "year"]).fit(),
        smf.ols(f"{MEAN} + C(firm) + C(year)", data),
    )
    assert ours.df_resid == theirs.df_resid
    new = data[data.sector == 0].head(1)
    close(ours.predict(new), ours.fittedvalues[new.index])
    with pytest.warns(smh.HeteroWarning, match="do not determine"):
        ours.predict(new.assign(year=7))


@pytest.mark.parametrize("options", [{}, keywords("cluster")], ids=["rows", "clusters"])
@pytest.mark.parametrize("variance", [{}, {"groups": "sector"}], ids=["ols", "fgls"])
def test_bootstrap(options, variance):
    ours, theirs = (m.fit(**options).bootstrap(19, rng=1) for m in both("firm + year", **variance))
    close(ours.replicates, theirs.replicates[SLOPES], 1e-8)
    close(ours.conf_int(), theirs.conf_int().loc[SLOPES], 1e-8)


def test_nested_models():
    data = panel().dropna()
    larger = smh.ols(MEAN, data, absorb=["firm", "year"]).fit()
    explicit = smh.ols(f"{MEAN} + C(firm) + C(year)", data).fit()
    for formula, absorb, dummies in [("y ~ x1", "firm", "+ C(firm)"), (MEAN, None, "")]:
        ours, theirs = (
            smh.ols(formula, data, absorb=absorb).fit(),
            smf.ols(formula + dummies, data).fit(),
        )
        for test in ("compare_f_test", "compare_lr_test", "compare_lm_test"):
            close(getattr(larger, test)(ours), getattr(explicit, test)(theirs), 1e-8)
    with pytest.raises(smh.HeteroError, match="not nested"):
        larger.compare_f_test(smh.ols("y ~ x1", data, absorb="shift").fit())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC2-BM", "CR2"])
def test_saving(cov_type, tmp_path):
    model = both("firm + year", variance=smh.Power("_fitted"))[0]
    res, new = model.fit("reml", **keywords(cov_type)), panel().dropna().head()
    again = pickle.loads(pickle.dumps(res))
    close(again.influence_table(), res.influence_table())
    blind = cov_type == "CR2"  # each mean holds its cluster's own effect
    with pytest.warns(smh.HeteroWarning, match="effect of its own") if blind else nullcontext():
        close(again.get_prediction(new).summary_frame(), res.get_prediction(new).summary_frame())
    res.save(tmp_path / "small.pickle", remove_data=True)
    small = smh.load(tmp_path / "small.pickle")
    assert str(small.summary()) == str(again.summary()) == str(res.summary())
    close(small.predict(new), res.predict(new))
    close(small.predict_variance(new), res.predict_variance(new))
    with pytest.raises(smh.HeteroError, match="remove_data"):
        small.get_prediction(new)


def test_refit_keeps_or_changes_what_is_absorbed():
    data = panel()
    res = smh.ols(MEAN, data, absorb="firm").fit()
    for changes, formula, rows in [
        ({"drop": data.index[:9]}, f"{MEAN} + C(firm)", data[9:]),
        ({"formula": ". ~ . + w"}, f"{MEAN} + w + C(firm)", data),
        ({"absorb": "year"}, f"{MEAN} + C(year)", data),
        ({"absorb": None}, MEAN, data),
    ]:
        close(res.refit(**changes).bse[SLOPES], smf.ols(formula, rows).fit().bse[SLOPES])


def test_a_regressor_that_is_constant_within_levels_is_left_out():
    data = panel().assign(size=lambda d: 1e6 + d.sector / 10, age=lambda d: d.year + d.sector)
    with pytest.warns(smh.CollinearityWarning, match="Left out of the model: size and age"):
        res = smh.ols("y ~ size + x1 + age + x2", data, absorb=["firm", "year"]).fit()
    same_inference(res, both("firm + year")[1].fit())
    assert "size and age" in " ".join(str(res.summary()).split())
    close(res.predict(data.dropna()), res.fittedvalues)
    with pytest.raises(smh.DataError, match="No regressor varies within"):
        smh.ols("y ~ size", data, absorb="firm")


def test_slopes_that_the_effects_make_collinear():
    data = panel().dropna().assign(age=lambda d: d.year + d.sector)
    with pytest.warns(smh.CollinearityWarning, match="age = year, apart from the absorbed"):
        res = smh.ols("y ~ x1 + year + age", data, absorb="firm").fit()
    close(res.bse["x1"], smf.ols("y ~ x1 + year + C(firm)", data).fit().bse["x1"])
    close(res.predict(data), res.fittedvalues)
    with pytest.warns(smh.HeteroWarning, match="do not determine"):
        res.predict(data.assign(age=data.age + 1))


def test_levels_of_one_row():
    data = panel().dropna()
    data.loc[data.index[:2], "firm"] = ["Y", "Z"]
    res, others = (smh.ols(MEAN, d, absorb="firm").fit(cov_type="HC3") for d in (data, data[2:]))
    same_inference(res, others)
    assert res.nobs == len(data)
    assert "2 levels have only one row" in " ".join(str(res.summary()).split())
    with pytest.warns(smh.HeteroWarning, match="interval is NaN"):
        assert np.isnan(res.get_prediction(data[1:3]).se_mean).tolist() == [True, False]
    with pytest.warns(smh.HeteroWarning, match="2 rows dropped for being alone"):
        by_firm = smh.fgls(MEAN, data, groups="firm", absorb="firm").fit()
    same_inference(by_firm, smh.fgls(f"{MEAN} + C(firm)", data[2:], groups="firm").fit())


@pytest.mark.parametrize("formula", ["y ~ x1 + C(shift)", "y ~ 0 + x1 + C(shift)", "y ~ . - w"])
def test_factors_are_coded_as_beside_an_intercept(formula):
    data = panel()[["y", "x1", "w", "firm", "shift"]]
    res = smh.ols(formula, data, absorb=data.firm).fit()
    explicit = smf.ols(f"y ~ x1 + {'shift' if '.' in formula else 'C(shift)'} + firm", data).fit()
    close(res.bse, explicit.bse[res.params.index])
    assert res.df_resid == explicit.df_resid


def test_what_is_refused_by_name(monkeypatch):
    data = panel()
    res = smh.ols(MEAN, data, absorb="firm").fit(cov_type="HC3")
    for call in (
        res.model.fit_regularized,
        lambda: res.model.predict(res.params),
        lambda: res.conf_int_el(0),
        lambda: sm.stats.anova_lm(res),
    ):
        with pytest.raises(smh.HeteroError, match=r"absorb=\. Put C\(firm\) in the formula"):
            call()
    with pytest.raises(smh.DataError, match="Name what it depends on"):
        smh.fgls(MEAN, data, absorb="firm")
    with pytest.raises(smh.DataError, match="a column's name"):
        smh.ols(MEAN, data, absorb=np.arange(len(data)) % 3)
    with pytest.raises(smh.DataError, match="Too few rows"):
        smh.ols(
            MEAN, data.dropna().assign(id=np.maximum(np.arange(len(data.dropna())), 2)), absorb="id"
        ).fit()
    monkeypatch.setattr(absorbed, "MAX_LEVELS", 5)
    with pytest.raises(smh.HeteroError, match="needs a column for each absorbed"):
        res.condition_table()
    with pytest.warns(smh.HeteroWarning, match="fvalue is NaN"):
        assert np.isnan(res.fvalue)
    assert "F of the slopes" in str(res.summary())
    monkeypatch.setattr(absorbed, "MAX_COLUMNS", 5)
    with pytest.raises(smh.DataError, match="can take 5 more levels"):
        smh.ols(MEAN, data, absorb=["firm", "year"])


def test_more_levels_than_a_formula_takes():
    data = panel(firms=2500, years=3).dropna()
    with pytest.raises(smh.DataError, match="absorb="):
        smh.ols(f"{MEAN} + C(firm)", data)
    columns = data[["y", *SLOPES]]
    demeaned = columns - columns.groupby(data.firm).transform("mean")
    res = smh.ols(MEAN, data, absorb="firm").fit()
    close(res.params, smf.ols(f"{MEAN} - 1", demeaned).fit().params)
    assert res.df_resid == len(data) - data.firm.nunique() - 2


def test_an_exact_fit_is_known_beneath_large_effects():
    res = smh.ols("I(1e6 * sector + x1) ~ x1", panel(), absorb="firm").fit()
    with pytest.raises(smh.EstimationError, match="exactly"):
        res.breusch_pagan()
    assert "absorbing firm (12 levels)" in repr(res)


def test_a_level_whose_rows_all_lose_their_weight():
    function = smh.Bernoulli(out_of_range="drop")
    model = smh.fgls("I(1.0 * (y > 53)) ~ x1", panel(20, 8), variance=function, absorb="firm")
    with pytest.raises(smh.EstimationError, match="its effect is lost"):
        model.fit("iterate")
