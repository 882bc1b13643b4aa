import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, R, close, flat, same_fit

STATSMODELS = [(name, {}) for name in ("HC0", "HC1", "HC2", "hc3")] + [
    ("HAC", {"maxlags": 3}),
    ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
    ("cluster", {"groups": "firm"}),
    ("cluster", {"groups": ["firm", "shift"], "df_correction": False}),
    ("hac-panel", {"groups": "firm", "maxlags": 2}),
    ("hac-groupsum", {"time": "year", "maxlags": 1}),
]


@pytest.fixture
def panel(sim):
    sim.loc[[3, 40], "x1"], sim.loc[17, "g"], sim.loc[60, "w"] = np.nan, None, 0
    return sim.assign(firm=sim.index // 7, year=sim.index % 7, shift=sim.index % 17)


@pytest.mark.parametrize(("name", "keywords"), STATSMODELS)
@pytest.mark.parametrize("use_t", [None, True])
def test_statsmodels_types_with_rows_dropped(panel, name, keywords, use_t):
    model = smh.fgls("y ~ x1 + x2", panel, groups="g", weights="w")
    ours = model.fit(cov_type=name, cov_kwds=keywords, use_t=use_t)
    kept = panel.drop([3, 17, 40, 60])
    values = {k: kept[v].to_numpy() if k in ("groups", "time") else v for k, v in keywords.items()}
    theirs = smf.wls("y ~ x1 + x2", kept, weights=ours.model.weights).fit(
        cov_type=name, cov_kwds=values, use_t=use_t
    )
    close(ours.cov_params(), theirs.cov_params())
    close(ours.conf_int(), theirs.conf_int())
    close([ours.fvalue, ours.f_pvalue], [theirs.fvalue, theirs.f_pvalue], 1e-8)
    close(ours.pvalues, theirs.pvalues, 1e-8)
    assert ours.use_t == theirs.use_t
    same_fit(model.fit().get_robustcov_results(name, **keywords), theirs)


def test_a_negative_two_way_variance_is_not_silent(panel):
    model = smh.fgls("y ~ x1 + x2", panel, groups="g", weights="w")
    with pytest.warns(smh.HeteroWarning, match="negative variance"):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]})
    assert res.bse.isna().any()


def test_no_joint_test_under_an_indefinite_two_way_covariance(panel):
    model = smh.fgls("y ~ x1 + x2", panel.assign(shift=panel.index % 30), groups="g", weights="w")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": ["firm", "shift"]})
    assert np.linalg.eigvalsh(res.cov_params().iloc[1:, 1:])[0] < 0
    with pytest.warns(smh.HeteroWarning, match="clusters in two ways"):
        assert np.isnan(res.fvalue)


def test_clusters_in_any_form(panel):
    model = smh.wls("y ~ x1", panel, weights="w")
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    labels = "firm " + panel.firm.astype(str)
    for groups in (labels[::-1], labels.to_numpy(), labels.drop([3, 40, 60]).tolist()):
        same_fit(model.fit(cov_type="cluster", cov_kwds={"groups": groups}), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC9"}, "must be one of .*'HC-FGLS'.*got 'HC9'"),
        ({"cov_type": "cluster"}, "needs cov_kwds={'groups'"),
        ({"cov_type": "HC3", "cov_kwds": {"groups": "Region"}}, "does not take the keyword"),
        ({"cov_type": "kenward-roger"}, "method='reml'"),
    ],
)
def test_bad_requests(edu, options, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.fgls(EDU, edu, groups="Region").fit(**options)


@pytest.fixture(params=["plain", "whitened"])
def against_r(request, edu, sim):
    models = {"plain": smh.ols(EDU, edu), "whitened": smh.wls("y ~ x1+x2+x3", sim, weights="w")}
    return models[request.param], R["sandwich"][request.param]


@pytest.mark.parametrize("name", ["HC4", "HC4m", "HC5"])
def test_equals_sandwich(against_r, name):
    model, expected = against_r
    close(model.fit(cov_type=name).cov_params(), expected[name], 1e-9)
    close(model.fit().get_robustcov_results(name).cov_params(), expected[name], 1e-9)


def test_bell_mccaffrey_equals_clubsandwich(against_r):
    model, expected = against_r[0], against_r[1]["cr2"]
    res = model.fit(cov_type="HC2-BM")
    close(res.bse, expected["se"], 1e-9)
    close(res.pvalues, expected["p"], 1e-7)
    close(res.t_test(np.eye(4)).df_denom, expected["df"], 1e-9)
    joint = res.f_test(np.eye(4)[1:])
    close(
        [joint.fvalue, joint.df_denom, joint.pvalue],
        [expected[k] for k in ("f", "f_df", "f_p")],
        1e-7,
    )
    close([res.fvalue, res.f_pvalue], [expected["f"], expected["f_p"]], 1e-7)


def test_bell_mccaffrey_at_extreme_leverage(sim):
    sim.loc[0, "x1"], sim.loc[1, "x2"] = 1e5, 60
    res = smh.ols("y ~ x1 + x2", sim).fit(cov_type="HC2-BM")
    complement = np.linalg.qr(res.model.exog, mode="complete")[0][:, 3:]
    maker = complement @ complement.T
    g = np.linalg.pinv(res.model.exog) ** 2 / maker.diagonal()
    expected = (g @ maker.diagonal()) ** 2 / np.einsum("ai,ij,aj->a", g, maker**2, g)
    close(res.t_test(np.eye(3)).df_denom, expected, 1e-6)


@pytest.mark.parametrize(("options", "count"), [({"groups": "g"}, 3), ({"variance": "x1"}, 2)])
def test_hc_fgls_is_its_formula(sim, options, count):
    res = smh.fgls("y ~ x1 + x2", sim, **options).fit(cov_type="HC-FGLS")
    x, white = res.model.exog, res.model.wexog
    bread = np.linalg.pinv(white)
    multiplier = (1 - np.diag(white @ bread)) ** -2 + 4 * np.diag(x @ np.linalg.pinv(x)) / 3 * count
    close(res.cov_params(), bread * (multiplier * res.wresid.to_numpy() ** 2) @ bread.T)
    assert res.use_t and res.t_test("x1").df_denom == len(sim) - 3


@pytest.mark.parametrize("name", ["HC2", "HC3", "HC4", "HC4m", "HC5", "HC2-BM", "HC-FGLS"])
def test_leverage_one_affects_only_its_own_coefficient(edu, no_ak, name):
    edu["alaska"] = 1.0 * (edu.State == "AK")
    with pytest.warns(smh.HeteroWarning, match="leverage is 1 in row 48.*coefficient 'alaska';"):
        res = smh.ols(EDU + " + alaska", edu).fit(cov_type=name)
    assert res.bse.isna().tolist() == res.pvalues.isna().tolist() == [False] * 4 + [True]
    if name not in ("HC4", "HC4m", "HC5"):  # whose exponents depend on n / p
        without = smh.ols(EDU, no_ak).fit(cov_type=name)
        close(res.pvalues[:4], without.pvalues, 1e-8)
        close(res.t_test("X1 = X2").pvalue, without.t_test("X1 = X2").pvalue, 1e-8)
        close(res.f_test("X1, X2").pvalue, without.f_test("X1, X2").pvalue, 1e-8)
    assert "leverage is 1" in flat(res.summary())
    with pytest.raises(smh.EstimationError, match="leverage is 1"):
        res.f_test("X1, alaska")


def test_hc0_keeps_statsmodels_numbers_at_leverage_one(edu):
    formula = EDU + " + I(State == 'AK')"
    with pytest.warns(smh.HeteroWarning, match="too small"):
        same_fit(*(api.ols(formula, edu).fit(cov_type="HC0") for api in (smh, smf)))


@pytest.mark.slow
def test_the_recommended_interval_covers():
    """Eight groups of six rows, where the textbook interval falls well short."""
    rng, groups = np.random.default_rng(7), np.repeat(np.arange(8), 6)
    x = pd.DataFrame({"const": 1.0, "x": rng.normal(size=48)})
    covered = []
    for _ in range(1000):
        res = smh.FGLS(rng.normal(size=48) * (1 + groups / 3), x, groups=groups).fit()
        covered.append([r.pvalues["x"] > 0.05 for r in (res, res.get_robustcov_results("HC-FGLS"))])
    textbook, recommended = np.mean(covered, axis=0)
    assert textbook < 0.92 and 0.935 < recommended < 0.98


@pytest.mark.parametrize("name", ["HC-FGLS", "kenward-roger"])
def test_the_summary_cautions_where_coverage_falls_short(no_ak, name):
    small, regions = (smh.fgls("Y ~ X1", no_ak, groups=g) for g in (np.arange(49) % 8, "Region"))
    assert "prefer fit('loo')" in flat(small.fit("reml", name).summary())
    for res in (regions.fit("reml", name), small.fit(cov_type="HC-FGLS")):
        assert "bootstrap" not in flat(res.summary())
