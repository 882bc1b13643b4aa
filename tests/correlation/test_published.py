"""
Whole analyses against nlme, mmrm and clubSandwich, whose values make_correlation.R stores.

The tolerances are set by where R's optimizers stop, so each likelihood is also held to be no lower.
"""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sm_hetero as smh
from tests.support import ROOT, book, close, flat, printed

STORED = json.loads((ROOT / "tests/reference/correlation.json").read_text())
NLME, MMRM = STORED["nlme"], STORED["mmrm"]
PANEL = pd.DataFrame(NLME["panel"])  # shuffled, with gaps
FADING, VISITS = smh.AR1("id", "t"), ("USUBJID", "AVISIT")
OBSERVED = {"cov_type": "kenward-roger", "cov_kwds": {"information": "observed"}}

BOOKS = {
    "ovary": ("follicles ~ np.sin(2*np.pi*Time) + np.cos(2*np.pi*Time)", smh.AR1("Mare"), None),
    "dialyzer": (
        "rate ~ (pressure + I(pressure**2) + I(pressure**3) + I(pressure**4)) * I(QB // 300)",
        smh.AR1("Subject"),
        smh.Power("pressure"),
    ),
}
SIMULATED = {
    "gaps": {"correlation": FADING},
    "irregular": {"correlation": smh.AR1("id", "day")},
    "known": {"correlation": FADING, "weights": "w"},
    "known_and_power": {"correlation": FADING, "weights": "w", "variance": smh.Power("x")},
    "fitted": {"correlation": FADING, "variance": smh.Power("_fitted")},
    "exchangeable": {"correlation": smh.Exchangeable("id"), "groups": "g"},
    "unstructured": {"correlation": smh.Unstructured("id", "t"), "groups": "t"},
    "toeplitz": {"correlation": smh.Toeplitz("id", "t"), "variance": "x"},
}


def model_of(name):
    if name in SIMULATED:
        return smh.fgls("y ~ x + t", PANEL, **SIMULATED[name])
    formula, correlation, variance = BOOKS[name]
    return smh.fgls(formula, book(f"nlme_{name}"), variance=variance, correlation=correlation)


def same_maximum(ours, theirs):
    assert theirs - 1e-8 < ours < theirs + 1e-7


def same_covariance(ours, theirs):
    close(ours, theirs, rtol=0, atol=2e-5 * np.max(theirs))


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("name", [*BOOKS, *SIMULATED])
def test_fits_as_nlme(name, method):
    res, gls = model_of(name).fit(method), NLME["gls"][name][method]
    same_maximum(res.llf if method == "ml" else res.llf_reml, gls["loglik"])
    close([res.params, res.bse], [gls["params"], gls["se"]], rtol=1e-5)
    # After ML, nlme's scale is the sum of squares over n. Ours is always over n - p.
    share = res.df_resid / res.nobs if method == "ml" else 1
    same_covariance(share * res.error_covariance(gls["subject"]), gls["covariance"])
    if "rho" not in gls:
        return
    lower, rho, upper = gls["rho"]
    close(res.correlation_params, [rho], rtol=1e-5)
    limits = res.correlation_conf_int().loc["rho"]
    if name == "irregular":
        # Our z is of the correlation across the shortest gap, and corCAR1 takes the logit of rho.
        gap = PANEL.sort_values("day").groupby("id").day.diff().min()
        ours = np.ptp(np.arctanh(limits.to_numpy() ** gap)) * (1 - rho ** (2 * gap))
        close(ours / (gap * rho**gap), np.ptp(special.logit([lower, upper])) * (1 - rho), rtol=1e-4)
    else:
        close(limits, [lower, upper], atol=5e-5)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_absorbed_subjects_as_nlme_with_dummies(method):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*makes rho too small", smh.HeteroWarning)
        res = smh.fgls("y ~ x + t", PANEL, absorb="id", correlation=FADING).fit(method)
    gls = NLME["gls"]["effects"][method]
    same_maximum(res.llf if method == "ml" else res.llf_reml, gls["loglik"])
    close([res.params, res.bse], [gls["params"][1:3], gls["se"][1:3]], rtol=1e-5)
    close(res.correlation_conf_int().loc["rho"], gls["rho"][::2], atol=5e-5)


@pytest.mark.parametrize(
    "name", [name for name, gls in NLME["gls"].items() if "cr2" in gls["reml"]]
)
def test_cr2_as_clubsandwich(name):
    subject, cr2 = "Mare" if name == "ovary" else "id", NLME["gls"][name]["reml"]["cr2"]
    res = model_of(name).fit(cov_type="CR2", cov_kwds={"groups": subject})
    close([res.bse, res.t_test(np.eye(3)).df_denom], [cr2["se"], cr2["df"]], rtol=1e-5)
    joint = res.f_test(np.eye(3)[1:])
    close([joint.fvalue, joint.df_denom], [cr2["F"], cr2["df_denom"]], rtol=2e-5)


def test_the_summary_tests_independence():
    res, plain = model_of("gaps").fit("ml"), smh.ols("y ~ x + t", PANEL).fit()
    ratio = 2 * (NLME["gls"]["gaps"]["ml"]["loglik"] - plain.llf)
    assert f"against independence: chi2(1) = {ratio:.2f}" in flat(res.summary())


@pytest.mark.parametrize("method", ["twostep", "iterate"])
def test_prais_winsten_on_barium(method):
    res = smh.fgls("lchnimp ~ . - t", book("wooldridge_barium"), correlation=smh.AR1()).fit(method)
    by_hand = NLME["barium"][method]
    close([res.params, res.bse], [by_hand["params"], by_hand["se"]], rtol=1e-7)
    close(res.correlation_params, [by_hand["rho"]], rtol=1e-7)


def test_a_real_panel_runs_to_the_bound_and_says_so():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    series = smh.AR1("state", "year")
    model = smh.fgls(formula, book("r_produc"), absorb=["state", "year"], correlation=series)
    with pytest.warns(smh.HeteroWarning, match="rho runs to its bound of 1"):
        res = model.fit()
    changes = NLME["produc"]  # least squares on the yearly changes, which is the limit at rho = 1
    close([res.params, res.bse], [changes["params"], changes["se"]], rtol=1e-4)
    assert res.converged and res.correlation_conf_int().isna().all(axis=None)
    assert "runs to its bound" in flat(res.summary())


def test_heterogeneous_ar1_as_sas_prints_it():
    errors = {"groups": "AVISIT", "correlation": smh.AR1(*VISITS)}
    res = smh.fgls("FEV1 ~ 1", book("mmrm_fev"), **errors).fit()
    printed(-2 * res.llf_reml, "3739.96835")
    same_maximum(res.llf_reml, MMRM["fev_mean"])


def same_as_mmrm(res, mmrm, subject):
    """Compare the fit, every coefficient's test, and the joint test of the interaction."""
    names = [re.sub(r"\[T\.|\]", "", name) for name in res.params.index]
    rows = np.eye(len(names))[[0, *map(names.index, mmrm["names"][1:])]]
    single, joint = res.t_test(rows), res.f_test(rows[[":" in name for name in mmrm["names"]]])
    same_maximum(res.llf_reml, mmrm["loglik"])
    same_covariance(res.error_covariance(subject), mmrm["covariance"])
    close(single.effect, mmrm["params"], rtol=1e-5, atol=1e-6)
    close([single.sd, single.df_denom], [mmrm["se"], mmrm["df"]], rtol=2e-5)
    close([joint.fvalue, joint.df_denom], [mmrm["F"], mmrm["df_denom"]], rtol=2e-5)


def seen_at_every_visit(data):
    return data.dropna().USUBJID.value_counts().idxmax()


STRUCTURES = {
    "us": (smh.Unstructured(*VISITS), "AVISIT"),
    "toeph": (smh.Toeplitz(*VISITS), "AVISIT"),
    "ar1h": (smh.AR1(*VISITS), "AVISIT"),
    "csh": (smh.Exchangeable("USUBJID"), "AVISIT"),
    "toep": (smh.Toeplitz(*VISITS), None),
    "ar1": (smh.AR1(*VISITS), None),
    "cs": (smh.Exchangeable("USUBJID"), None),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_fev_trial_as_mmrm(name):
    data, (correlation, groups) = book("mmrm_fev"), STRUCTURES[name]
    subject = seen_at_every_visit(data)
    # That subject's rows stay in order, since Exchangeable lists them as the data do.
    others = data[subject != data.USUBJID].sample(frac=1, random_state=0)
    data = pd.concat([others, data[subject == data.USUBJID]])
    formula = "FEV1 ~ RACE + SEX + ARMCD*AVISIT"
    res = smh.fgls(formula, data, groups=groups, correlation=correlation).fit(**OBSERVED)
    same_as_mmrm(res, MMRM["fev"][name], subject)
    found = res.pairwise("ARMCD", at={"AVISIT": "VIS4"}).iloc[0]
    close(found.iloc[:2], MMRM["fev"][name]["difference"][:2], rtol=1e-6)
    close(found["df"], MMRM["fev"][name]["difference"][2], rtol=2e-5)


def test_the_bcva_trial_as_mmrm():
    data, errors = book("mmrm_bcva"), {"groups": "AVISIT", "correlation": smh.Unstructured(*VISITS)}
    res = smh.fgls("BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT", data, **errors).fit(**OBSERVED)
    same_as_mmrm(res, MMRM["bcva"], seen_at_every_visit(data))
