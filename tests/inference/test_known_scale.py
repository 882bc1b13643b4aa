"""A known scale has infinite degrees of freedom, against metafor's fixed-effects models."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from tests.support import ROOT, book, close, flat, printed

METAFOR = json.loads((ROOT / "tests/reference/known_scale.json").read_text())
DATA = pd.DataFrame(METAFOR["data"])


def fixed(formula="y ~ g + x", **arguments):
    return smh.wls(formula, DATA, weights="1/v", **arguments).fit(cov_type="fixed scale")


def is_wald(name, fvalue, pvalue, df):
    close([fvalue * df, pvalue], [METAFOR[name]["chi2"], METAFOR[name]["pvalue"]], 1e-7)


ROUTES = {
    "fit": fixed,
    "loaded": lambda: pickle.loads(pickle.dumps(fixed())),
    "refit": lambda: fixed("y ~ x").refit("y ~ g + x"),
    "with t": lambda: (
        smh.wls("y ~ g + x", DATA, weights="4/v")
        .fit()
        .get_robustcov_results("fixed scale", scale=4)
    ),
    "absorbed": lambda: fixed("y ~ x", absorb="g"),
    "statsmodels": lambda: smf.wls("y ~ g + x", DATA, weights=1 / DATA.v).fit(
        cov_type="fixed scale"
    ),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_terms_means_and_influence_equal_metafors(route):
    res = route()
    terms, means = smh.anova(res), smh.marginal_means(res, "g")
    for name, (df, df_denom, fvalue, pvalue) in zip(terms.index, terms.to_numpy(), strict=True):
        is_wald("x" if name == "x" else "g", fvalue, pvalue, df)
        assert df_denom == np.inf
    for name, expected in METAFOR["means"].items():
        close(means[name], expected, 1e-9)
    table = smh.influence_table(res)
    close(table.resid_standardized, METAFOR["standardized"], 1e-9)
    close(table.resid_studentized, METAFOR["studentized"], 1e-9)
    close(4 * table.cooks_d, METAFOR["cooks"], 1e-8)  # metafor does not divide by p
    close(table[["dffits", "covratio"]].T, [METAFOR["dffits"], METAFOR["covratio"]], 1e-8)
    assert table.influential.tolist() == [d > stats.chi2.median(4) for d in METAFOR["cooks"]]
    close(smh.outlier_test(res).unadj_p, 2 * stats.norm.sf(np.abs(METAFOR["studentized"])), 1e-8)
    influence = smh.refit(res).get_influence()
    close(influence.resid_studentized_internal, METAFOR["standardized"], 1e-9)
    close(influence.resid_studentized_external, METAFOR["studentized"], 1e-9)


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("remove_data", [False, True])
def test_coefficients_and_predictions_equal_metafors(use_t, remove_data):
    res = fixed()
    res.use_t = use_t
    if remove_data:
        res.remove_data()
    close([res.pvalues, res.t_test(np.eye(4)).pvalue], [METAFOR["pvalues"]] * 2, 1e-8)
    is_wald("overall", res.fvalue, res.f_pvalue, 3)
    test = res.f_test(np.eye(4)[1:3])
    is_wald("g", test.fvalue, test.pvalue, 2)
    assert "df_denom=inf" in str(test)
    close(res.wald_test_terms().table.pvalue["g"], METAFOR["g"]["pvalue"], 1e-8)
    assert "nan" not in flat(res.summary())
    new = res.get_prediction({"g": ["a"], "x": [3.5], "v": [2.0]}).summary_frame()
    mean, se = METAFOR["means"]["mean"][0], METAFOR["means"]["se"][0]
    close(new.obs_ci_upper, mean + stats.norm.isf(0.025) * np.sqrt(se**2 + 2), 1e-9)


def test_tests_between_models_equal_metafors():
    res, line = fixed(), fixed("y ~ x")
    is_wald("lr", *res.compare_f_test(line))
    for test in (res.compare_lr_test, res.compare_lm_test):
        is_wald("lr", *test(line)[:2], 1)
    tests = {
        "lack_of_fit": line.lack_of_fit(),
        "chow": line.chow("g"),
        "reset": line.ramsey_reset(),
    }
    for name, test in tests.items():
        is_wald(name, test.statistic, test.pvalue, test.df[0])
        close(test.critical_value() * test.df[0], stats.chi2.isf(0.05, test.df[0]))
        assert "inf" in repr(test) and "nan" not in flat(test.summary())


def test_calibration_reads_the_normal_whatever_use_t_is():
    model = smh.ols("y ~ x", DATA)
    with_t, normal = (model.fit("qr", "fixed scale", {"scale": 0.01}, t) for t in (True, False))
    close(with_t.detection_limits(), normal.detection_limits(), 1e-8)
    limits = [res.inverse_prediction([1.2])[["lower", "upper"]] for res in (with_t, normal)]
    close(*limits, 1e-8)


def test_another_covariance_estimates_the_scale_again():
    plain, res = smf.wls("y ~ g + x", DATA, weights=1 / DATA.v).fit(), fixed()
    back = res.get_robustcov_results("nonrobust")
    close([back.scale, back.f_pvalue], [plain.scale, plain.f_pvalue])
    close([back.pvalues, back.bse], [plain.pvalues, res.se_table()["nonrobust"]])
    close(back.outlier_test().unadj_p, smh.outlier_test(plain).unadj_p)
    close(res.fit_statistics().sigma ** 2, plain.scale)
    assert res.scale == 1


def test_the_bcg_trials():
    res = smh.wls("yi ~ ablat", book("metadat_bcg"), weights="1/vi").fit(cov_type="fixed scale")
    printed(res.anova().pvalue, "2.97e-28")
    assert round(res.influence_table().resid_standardized.min(), 3) == -2.997
    assert "nan" not in flat(res.diagnose())
