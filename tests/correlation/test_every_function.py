"""Under a correlation, each public name of a result or a model is right, or refuses by name."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, special, stats
from statsmodels.stats import diagnostic

import sm_hetero as smh
from tests.correlation.twins import DATA, MODELS, twins
from tests.support import close, flat

NEW = DATA[:4].assign(x1=[0.0, 1, 2, 9])
# These equal statsmodels' GLS; those with a value for each coefficient, on our coefficients.
AS_GLS = """centered_tss df_model df_resid ess f_pvalue fittedvalues fvalue k_constant llf mse_model
mse_resid mse_total nobs resid rsquared rsquared_adj scale ssr uncentered_tss use_t""".split()
BY_COEFFICIENT = "params bse tvalues pvalues conf_int cov_params normalized_cov_params".split()
SANDWICHES = [name for kind in range(4) for name in (f"HC{kind}_se", f"cov_HC{kind}")]
REFUSED = {
    "bootstrap": (),
    "chow": ("sector",),
    "get_influence": (),
    "group_fits": ("sector",),
    "influence_table": (),
    "lack_of_fit": (),
    "outlier_test": (),
    "plot_influence": (),
    "press": (),
    "residual_correlations": (),
}
# Each of these has its tests in another file of this folder, or of the plots.
ELSEWHERE = """compare_lr_test converged correlation_conf_int correlation_params cov_kwds cov_type
iterations load model plot_autocorrelation refit remove_data save summary summary2
variance_conf_int variance_params variance_table variance_test""".split()
CHECKS = {}


def checks(names):
    """Record a test as the one for some public names."""

    def record(test):
        CHECKS.update(dict.fromkeys(names.split(), test))
        return test

    return record


@pytest.fixture(params=MODELS)
def twin(request):
    return twins(request.param)


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_no_name_of_the_results_is_left_untested():
    listed = {*AS_GLS, *BY_COEFFICIENT, *SANDWICHES, *REFUSED, *ELSEWHERE, *CHECKS}
    assert public(twins("exchangeable").res) | {"het_scale"} == listed


def test_every_function_is_a_method_or_starts_from_data():
    functions = {name for name in smh.__all__ if inspect.isfunction(getattr(smh, name))}
    from_data = {"ols", "wls", "fgls", "dose_response", "stepwise", "best_subsets"}
    assert functions - public(smh.FGLSResults) == from_data | {"select_variance"}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_by_name(twin, name):
    with pytest.raises(smh.HeteroError, match=rf"^{name}\(\) .* correlation=\w+\('firm'.*\. \w+"):
        getattr(twin.res, name)(*REFUSED[name])


@pytest.mark.parametrize("name", ["stepwise", "best_subsets", "ols"])
def test_what_takes_no_correlation_says_what_to_do(name):
    with pytest.raises(smh.HeteroError, match=rf"{name}\(\).*fgls.*method='ml'.*compare"):
        getattr(smh, name)("y ~ x1", DATA, correlation=smh.AR1("firm", "year"))


def own_part(twin, value):
    value = value() if callable(value) else value
    value = value.loc[twin.own]
    return value[twin.own] if value.ndim == 2 and twin.own[0] in value else value


def test_as_statsmodels_gls(twin):
    for name in AS_GLS:
        close(getattr(twin.res, name), getattr(twin.gls, name), 1e-7, 1e-10)
    for name in BY_COEFFICIENT:
        close(*(own_part(twin, getattr(res, name)) for res in (twin.res, twin.gls)), 1e-7, 1e-12)


@checks("het_scale se_table get_robustcov_results")
def test_sandwiches_need_innovations(twin):
    table = twin.res.se_table()
    close(table["kenward-roger"], twin.res.refit(cov_type="kenward-roger").bse, 1e-6)
    assert ("HC3" in table) == twin.innovations
    for name in SANDWICHES:
        if not twin.innovations:
            with pytest.raises(smh.HeteroError, match=r"'HC\d' is not for .* 'CR2' by subject"):
                getattr(twin.res, name)
            continue
        own = twin.x.columns.get_indexer(twin.own)
        theirs = np.asarray(getattr(twin.white, name))
        close(getattr(twin.res, name), theirs[np.ix_(*[own] * theirs.ndim)], 1e-7)
        close(twin.res.het_scale, twin.white.het_scale, 1e-7)
    clustered = twin.white.get_robustcov_results("cluster", groups=DATA.firm.factorize()[0])
    ours = twin.res.get_robustcov_results("cluster", groups="firm")
    close(ours.bse, pd.Series(clustered.bse, twin.x.columns)[twin.own], 1e-7)


@checks("wresid resid_pearson weights fitted_variance predict_variance error_covariance")
def test_residuals_and_variances(twin):
    res, variances = twin.res, twin.v.diagonal()
    close(res.wresid, twin.white.resid, 1e-7)
    close(res.resid_pearson, twin.white.resid_pearson, 1e-7)
    close(res.weights, 1 / variances)
    close(res.fitted_variance, res.scale * variances)
    close(res.predict_variance(NEW.drop(columns="firm")), res.scale * variances[:4])
    rows = np.flatnonzero(DATA.firm == "firm 3")
    block = pd.DataFrame(twin.v[np.ix_(rows, rows)], DATA.index[rows], DATA.index[rows])
    order = DATA.year.iloc[rows].sort_values().index
    order = block.index if res.correlation_params.size == 1 and not twin.innovations else order
    close(res.error_covariance("firm 3"), res.scale * block.loc[order, order])


@checks("aic bic info_criteria llf_reml fit_statistics compare ols_results")
def test_likelihoods_and_tables_of_fit(twin):
    res, gls, white = twin.res, twin.gls, twin.white
    extra = len(res.correlation_params) + max(len(res.variance_params) - 1, 0)
    close([res.aic, res.bic], [gls.aic + 2 * extra, gls.bic + np.log(len(DATA)) * extra])
    close(res.info_criteria("aic", 1), gls.aic + 2 * extra + 2)
    logs = np.linalg.slogdet(twin.v)[1] + np.linalg.slogdet(white.normalized_cov_params)[1] * -1
    close(res.llf_reml, -(logs + gls.df_resid * (np.log(2 * np.pi * gls.scale) + 1)) / 2)
    table, rsquared = (
        res.fit_statistics(),
        1 - gls.resid @ gls.resid / (DATA.y.var(ddof=0) * len(DATA)),
    )
    close(table[["sigma", "rsquared_unweighted", "aic"]], [gls.scale**0.5, rsquared, res.aic])
    assert table.index[table.isna()].tolist() == ["press", "rsquared_pred"]
    known = res.model._sample.weights
    first = sm.WLS(DATA.y, twin.x, 1.0 if known is None else known).fit()
    table = res.compare(res.ols_results, statistics=["llf", "n_params", "press_unweighted"])
    table = table.xs("coef", axis=1, level=1)
    close(table.loc["llf"], [gls.llf, first.llf])
    close(table.loc["n_params"], len(gls.params) + np.array([extra, 0]))
    assert table.loc["press_unweighted"].isna().tolist() == [True, False]


@checks("t_test f_test wald_test wald_test_terms t_test_pairwise anova pairwise")
def test_tests_of_coefficients_and_terms(twin):
    res, gls = twin.res, twin.gls
    arms = "arm[T.b] = 0, arm[T.c] = 0"
    close(res.t_test("x1 = x2").summary_frame(), gls.t_test("x1 = x2").summary_frame(), 1e-7)
    expected = [gls.f_test(terms).pvalue for terms in (arms, "x1 = 0", "x2 = 0")]
    close([res.f_test(arms).pvalue, res.wald_test(arms, scalar=True).pvalue], expected[0], 1e-7)
    close(res.wald_test_terms(scalar=True).table.pvalue[["arm", "x1", "x2"]], expected, 1e-7)
    for kind in (2, 3):
        close(res.anova(kind).pvalue[["arm", "x1", "x2"]], expected, 1e-7)
    without = [sm.GLS(DATA.y, twin.x.drop(columns=c), twin.v).fit() for c in (["x1", "x2"], "x2")]
    close(res.anova(1).F["x1"], (without[0].ssr - without[1].ssr) / gls.scale, 1e-7)
    pairs = gls.t_test("arm[T.b], arm[T.c], arm[T.c] - arm[T.b]")
    close(res.pairwise("arm", adjust="none").pvalue, pairs.pvalue, 1e-7)
    close(res.t_test_pairwise("arm").result_frame["std err"], pairs.sd, 1e-7)


@checks("marginal_means plot_means contrast")
def test_marginal_means(twin):
    grid = pd.DataFrame([twin.x.mean()] * 3).assign(
        **{"arm[T.b]": [0, 1, 0], "arm[T.c]": [0, 0, 1]}
    )
    for factor in ("firm", "year"):
        grid[grid.filter(like=f"C({factor})").columns] = 1 / DATA[factor].nunique()
    expected = twin.gls.t_test(grid.to_numpy())
    close(twin.res.marginal_means("arm")[["mean", "se"]].T, [expected.effect, expected.sd], 1e-7)
    ours = twin.res.contrast("arm", {"bend": [1, -2, 1]})[["estimate", "se"]]
    close(ours, twin.gls.t_test([1, -2, 1] @ grid.to_numpy()).summary_frame().iloc[:, :2], 1e-7)
    drawn = np.concatenate([line.get_ydata() for line in twin.res.plot_means("arm").axes[0].lines])
    assert np.isclose(expected.effect[:, None], drawn.astype(float)).any(axis=1).all()


@checks("compare_f_test compare_lm_test ramsey_reset")
def test_nested_means(twin):
    res, white = twin.res, twin.white
    smaller = sm.OLS(white.model.endog, white.model.exog[:, :-2]).fit()
    for restricted in (res.refit(". ~ arm"), smh.refit(res.ols_results, ". ~ arm")):
        close(res.compare_f_test(restricted), white.compare_f_test(smaller), 1e-6)
        close(res.compare_lm_test(restricted), white.compare_lm_test(smaller), 1e-6)
    keywords = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm.factorize()[0]}}
    if not twin.absorbed:
        scores = white.model.exog * np.asarray(smaller.resid)[:, None]
        totals = pd.DataFrame(scores).groupby(DATA.firm.to_numpy()).sum().to_numpy()
        expected = totals.sum(0) @ np.linalg.solve(totals.T @ totals, totals.sum(0))
        close(res.refit(**keywords).compare_lm_test(restricted, False)[0], expected, 1e-6)
    powers = np.power.outer(np.asarray(twin.gls.fittedvalues - DATA.y.mean()), [2, 3])
    larger = sm.OLS(white.model.endog, twin.w @ np.c_[twin.x, powers]).fit()
    close(res.ramsey_reset().pvalue, larger.compare_f_test(white)[1], 1e-6)


@checks("predict get_prediction sspe plot_prediction")
def test_prediction_is_for_a_new_subject(twin):
    res, x = twin.res, twin.x[:4].assign(x1=NEW.x1)
    new = NEW if "C(firm)[T.firm 3]" in x else NEW.drop(columns="firm")
    expected = twin.gls.get_prediction(x, weights=1 / twin.v.diagonal()[:4]).summary_frame()
    close(res.predict(new), expected["mean"], 1e-7)
    close(res.get_prediction(new).summary_frame(), expected, 1e-7)
    close(res.sspe(new), ((NEW.y - expected["mean"].to_numpy()) ** 2).sum(), 1e-7)
    if twin.innovations:
        robust = twin.white.get_robustcov_results("HC3").get_prediction(x).se_mean
        close(res.get_robustcov_results("HC3").get_prediction(new).se_mean, robust, 1e-7)
        assert (res.get_robustcov_results("HC-FGLS").get_prediction(new).se_obs > robust).all()
    lines = res.plot_prediction("x1").axes[0].lines
    along, mean = next(line for line in lines if line.get_color() == "k").get_data()
    close(mean, twin.gls.fittedvalues.mean() + twin.gls.params.x1 * (along - DATA.x1.mean()), 1e-7)


@checks("breusch_pagan white glejser group_variance_test het_tests goldfeld_quandt")
def test_spread_of_the_whitened_residuals(twin):
    res, resid, order = twin.res, twin.white.resid, np.argsort(DATA.x3.to_numpy())
    halves = np.split(order, [len(DATA) // 2])
    y, x = twin.white.model.endog, twin.white.model.exog
    low, high = (sm.OLS(y[rows], linalg.orth(x[rows], 1e-10)).fit() for rows in halves)
    close(res.goldfeld_quandt("x3").statistic, high.scale / low.scale, 1e-7)
    assert res.breusch_pagan("x3").note == ""
    assert ("descriptive" in res.breusch_pagan("sector + year").note) == (
        len(res.variance_params) > 0
    )
    close(res.het_tests().statistic["Glejser"], res.glejser().statistic)
    if twin.absorbed:  # the tests then allow for the effects: see test_residual_levels.py
        return
    z = sm.add_constant(DATA[["x3"]].to_numpy())
    close(res.breusch_pagan("x3").pvalue, diagnostic.het_breuschpagan(resid, z)[1], 1e-7)
    close(res.glejser("x3").rsquared, sm.OLS(np.abs(resid), z).fit().rsquared, 1e-7)
    squares = np.c_[twin.x, DATA.x1**2, DATA.x2**2]
    close(res.white(False).rsquared, sm.OLS(resid**2, squares).fit().rsquared, 1e-7)
    samples = [np.asarray(resid)[rows] for rows in DATA.groupby("arm").indices.values()]
    close(res.group_variance_test("arm").pvalue, stats.levene(*samples).pvalue, 1e-7)


@checks("diagnose")
def test_the_report_keeps_the_correlation(twin):
    report = twin.res.diagnose()
    assert "nan" not in flat(report).split()
    refits = [finding.apply() for finding in report.findings if finding.kind == "spread"]
    assert all(len(new.correlation_params) for new in refits if hasattr(new, "params"))


@checks("serial_correlation")
def test_serial_correlation_that_is_left(twin):
    rows = DATA.assign(resid=np.asarray(twin.white.resid))
    lagged = rows.sort_values("year").groupby("firm").resid.shift(fill_value=0)[DATA.index]
    test = twin.res.serial_correlation(*(() if twin.innovations else ("year",)))
    assert "year, within each group of firm" in test.null and "only descriptive" in test.note
    close(test.table.autocorrelation, lagged @ rows.resid / twin.white.ssr, 1e-7)
    if not twin.absorbed:
        left = sm.OLS(rows.resid, np.c_[twin.white.model.exog, lagged]).fit().ssr
        close(test.statistic, len(DATA) * (1 - left / twin.white.ssr), 1e-6)
    assert "descriptive" not in twin.res.serial_correlation("x3", "year").note


def cloud(figure, panel=0):
    return figure.axes[panel].lines[0].get_data()


@checks("plot_residuals plot_qq plot_before_after plot_variance plot_added_variable")
def test_plots_of_residuals(twin):
    res, influence = twin.res, twin.white.get_influence()
    standardized = influence.resid_studentized_internal
    close(cloud(res.plot_residuals()), [twin.gls.fittedvalues, standardized], 1e-7)
    studentized = cloud(res.plot_residuals(kind="studentized"))[1]
    close(studentized, influence.resid_studentized_external, 1e-7)
    figure = res.plot_qq()
    close(cloud(figure)[1], standardized, 1e-7)
    assert figure.axes[0].get_ylabel() == "Standardized whitened residual"
    figure = res.plot_before_after("x1")
    close(cloud(figure, 0), cloud(res.ols_results.plot_residuals("x1")), 1e-7)
    close(cloud(figure, 1), [DATA.x1, standardized], 1e-7)
    figure = res.plot_variance("x1")
    close(cloud(figure)[1], twin.gls.resid, 1e-7)
    close(max(figure.axes[0].lines[2].get_ydata()), 2 * (res.scale * twin.v.max()) ** 0.5, 1e-7)
    for name in ("x1", "x3"):
        others = twin.w @ twin.x.drop(columns=name, errors="ignore").to_numpy()
        left = [sm.OLS(twin.w @ DATA[column], others).fit().resid for column in (name, "y")]
        close(cloud(res.plot_added_variable(name)), left, 1e-6, 1e-9)


@checks("boxcox plot_boxcox")
def test_boxcox(twin):
    def height(power):
        fit = sm.GLS(special.boxcox(DATA.y, power), twin.x, twin.v).fit()
        return fit.llf + (power - 1) * np.log(DATA.y).sum()

    found = twin.res.boxcox()
    close(found.profile.llf[::20], [height(power) for power in found.profile.power[::20]], 1e-8)
    close(found.power, optimize.minimize_scalar(lambda p: -height(p), (0, 1)).x, 1e-5)
    close(cloud(twin.res.plot_boxcox())[1], found.profile.llf)


@checks("transformed_variables vif_table condition_table eigenvals condition_number effects")
def test_the_whitened_design(twin):
    res, white = twin.res, twin.white.model.data.orig_exog
    close(res.transformed_variables()[white.columns], white, 1e-7, 1e-10)
    scaled = np.linalg.svd(white / np.linalg.norm(white, axis=0), compute_uv=False)
    close(res.condition_table().eigenvalue, scaled**2, 1e-7)
    others, alone = (
        sm.OLS(white.x1, z).fit().ssr for z in (white.drop(columns="x1"), white.Intercept)
    )
    weighted = sm.stats.DescrStatsW(DATA.x1, res.weights / res.weights.mean(), ddof=1)
    close(res.vif_table().loc["x1", ["vif", "sd"]], [alone / others, weighted.std], 1e-7)
    r = np.linalg.qr(np.c_[white, twin.white.model.endog], "r")[-len(twin.own) - 1 : -1]
    r = r[:, -len(twin.own) - 1 :]
    singular = np.linalg.svd(r[:, :-1], compute_uv=False)
    close([*res.eigenvals, res.condition_number], [*singular**2, singular[0] / singular[-1]], 1e-7)
    close(np.abs(res.effects), np.abs(r[:, -1]), 1e-7)


@checks("describe correlations plot_scatter_matrix")
def test_tables_of_the_data_are_plain(twin):
    res, columns = twin.res, ["y", "x1"]
    close(res.describe(columns).sd, DATA[columns].std())
    close(res.correlations(columns), DATA[columns].corr())
    assert f"r = {DATA.y.corr(DATA.x1):.2f}" in str(
        [ax.texts[:] for ax in res.plot_scatter_matrix(columns).axes]
    )
    with pytest.raises(smh.HeteroError, match=r"^correlations\(\).*refit\(correlation=None\)"):
        res.correlations(partial=True)


@checks("inverse_prediction detection_limits calibration_table plot_calibration")
def test_calibration_is_for_one_reading_of_a_new_subject():
    res = smh.fgls("y ~ x1", DATA, correlation=smh.Exchangeable("firm")).fit()
    firms, rho = DATA.firm.to_numpy(), res.correlation_params.rho
    v = (firms[:, None] == firms) * rho + (1 - rho) * np.eye(len(DATA))
    gls = sm.GLS(DATA.y, sm.add_constant(DATA.x1), v).fit()

    def limits(x, alpha):
        return gls.get_prediction([1, x], weights=1).conf_int(obs=True, alpha=alpha)[0]

    found = res.inverse_prediction(16).iloc[0]
    close([limits(found.lower, 0.05)[1], limits(found.upper, 0.05)[0]], 16, 1e-7)
    close(
        res.calibration_table()["mean"],
        ((DATA.y - gls.params.const) / gls.params.x1)[DATA.x1.sort_values().index],
        1e-7,
    )
    with pytest.warns(smh.HeteroWarning, match="quantitation limit"):
        found, figure = res.detection_limits(alpha=0.05), res.plot_calibration()
    close(found.critical_response, limits(0, 0.1)[1], 1e-7)
    close(cloud(figure), [DATA.x1, DATA.y])
    for name, arguments in {"inverse_prediction": [16], "detection_limits": []}.items():
        with pytest.raises(smh.HeteroError, match=rf"^{name}\(\) with replicates="):
            getattr(res, name)(*arguments, replicates=2)


@checks("rsquared_within absorbed_effects")
@pytest.mark.parametrize("name", ["AR1, both absorbed", "exchangeable, years absorbed"])
def test_the_absorbed_effects(name):
    twin = twins(name)
    alone = sm.GLS(DATA.y, twin.x.drop(columns=twin.own), twin.v).fit()
    close(twin.res.rsquared_within, 1 - twin.gls.ssr / alone.ssr, 1e-7)
    effects, expected = twin.res.absorbed_effects(), twin.gls.params.filter(like="C(year)")
    years = (effects["year"] if effects.index.nlevels > 1 else effects).to_numpy()
    close(years[1:] - years[0], expected, 1e-7)


@checks("compare_with_ols")
def test_the_difference_from_ols_is_clustered_by_subject(twin):
    ols, white, nobs = sm.OLS(DATA.y, twin.x).fit(), twin.white, len(DATA)
    plain, own = (res.model.pinv_wexog * np.asarray(res.resid) for res in (ols, white))
    scores = pd.DataFrame((plain - own).T, DATA.index, twin.x.columns).groupby(DATA.firm).sum()
    factor = len(scores) / (len(scores) - 1) * (nobs - 1) / ols.df_resid
    expected = pd.concat(
        [twin.gls.params - ols.params, (factor * (scores**2).sum()) ** 0.5], axis=1
    )
    close(twin.res.compare_with_ols()[["difference", "se"]], expected.loc[twin.own], 1e-6)


@checks("cross_validate")
def test_cross_validation_keeps_subjects_whole():
    res = twins("AR1, weighted").res
    table = res.cross_validate(3, rng=0).table
    assert table.fold.groupby(DATA.firm).nunique().max() == 1
    held = table.index[table.fold == 1]
    close(table.predicted[held], res.refit(drop=held).predict(DATA.loc[held]), 1e-7)


@checks("goodness_of_fit i_squared")
def test_known_variances_take_no_correlation():
    res = twins("exchangeable").res
    assert np.isnan(res.i_squared)
    with pytest.raises(smh.HeteroError, match=r"^goodness_of_fit\(\) needs known variances"):
        res.goodness_of_fit()
    with pytest.raises(smh.HeteroError, match="correlation= estimates"):
        res.refit(variance=smh.KnownVariance("w"))


@checks("initialize")
def test_the_model_that_results_hold(twin):
    res, gls = twin.res, twin.gls.model
    model, params = res.model, np.asarray(res.params)
    right = """df_model df_resid endog k_constant nobs loglike whiten wendog wexog pinv_wexog rank
    weights normalized_cov_params wexog_singular_values predict get_distribution"""
    untouched = "data endog_names exog exog_names formula from_formula initialize fit summary"
    unwritten = {"hessian", "information", "score"}  # in statsmodels' linear models too
    refused = {"hessian_factor": [params], "fit_regularized": []}
    assert public(model) == {*right.split(), *untouched.split(), *unwritten, *refused}
    for name in right.split()[:5]:
        close(getattr(model, name), getattr(gls, name))
    close([model.loglike(params), model.rank], [twin.gls.llf, gls.rank])
    close(model.whiten(twin.x), twin.w @ twin.x, 1e-7, 1e-10)
    close(model.wendog - model.wexog @ params, twin.white.resid, 1e-7)
    close(model.pinv_wexog @ model.wendog, params, 1e-7)
    close(model.fit().params, params, 1e-9)
    for name in unwritten:
        with pytest.raises(NotImplementedError):
            getattr(model, name)(params)
    for name, arguments in refused.items():
        with pytest.raises(smh.HeteroError, match=re.escape(f"{name}()")):
            getattr(model, name)(*arguments)
    if not twin.absorbed:
        close(model.loglike(params + 1), gls.loglike(params + 1))
        close(model.get_distribution(params, 1.0).mean(), twin.gls.fittedvalues)


def test_a_correlation_for_each_lag_has_a_say_in_each_time_s_spread():
    res = smh.fgls("y ~ x1", DATA, correlation=smh.Toeplitz("firm", "year")).fit()
    assert "descriptive" in res.group_variance_test("year").note
    assert res.group_variance_test("arm").note == ""


def test_a_model_has_no_whitening_until_it_is_fitted():
    model = smh.fgls("y ~ x1", DATA, correlation=smh.AR1("firm", "year"))
    for call in (lambda: model.loglike([1, 1]), lambda: model.whiten(DATA.y), lambda: model.wexog):
        with pytest.raises(smh.HeteroError, match=r"Until it is fitted.*res\.model"):
            call()


@pytest.mark.parametrize("name", ["AR1, weighted", "AR1, both absorbed", "unstructured"])
def test_durbin_watson_is_within_subjects_in_time(name):
    twin = twins(name)
    rows = DATA.assign(resid=np.asarray(twin.white.resid)).sort_values("year")
    steps = rows.groupby("firm").resid.diff().dropna()
    expected = (steps**2).mean() * (len(DATA) - 1) / twin.white.ssr
    for summary in (twin.res.summary(), twin.res.summary2()):
        assert f"Durbin-Watson: {expected:.3f}" in flat(summary)
