"""Whole analyses, against the figures that nlme, mmrm, clubSandwich and Wooldridge print."""

import pytest

import sm_hetero as smh
from tests.support import book, close, flat, printed

OVARY = "follicles ~ np.sin(2*np.pi*Time) + np.cos(2*np.pi*Time)"
OBSERVED = {"cov_type": "kenward-roger", "cov_kwds": {"information": "observed"}}
VISITS = "USUBJID", "AVISIT"


def test_ovary_in_row_order():
    res = smh.fgls(OVARY, book("nlme_ovary"), correlation=smh.AR1("Mare")).fit()
    printed([res.llf_reml, res.correlation_params["rho"]], "-780.72726 0.753208")
    printed(res.params, "12.216398 -2.774712 -0.899605")
    printed(res.bse, "0.664644 0.645048 0.697538")
    assert "against independence: chi2(1)" in flat(res.summary())


def test_ovary_under_cr2():
    model = smh.fgls(OVARY, book("nlme_ovary"), correlation=smh.AR1("Mare"))
    res = model.fit(cov_type="CR2", cov_kwds={"groups": "Mare"})
    printed(res.bse, "1.015862 0.562317 0.408775")
    printed(res.anova()["df_denom"], "9.981 10.000")


def test_dialyzer_with_a_power_of_pressure():
    formula = "rate ~ (pressure + I(pressure**2) + I(pressure**3) + I(pressure**4)) * C(QB)"
    errors = {"variance": smh.Power("pressure"), "correlation": smh.AR1("Subject")}
    res = smh.fgls(formula, book("nlme_dialyzer"), **errors).fit()
    printed([res.llf_reml, res.variance_params["exponent"] / 2], "-308.33731 0.51824")
    printed(
        [*res.correlation_params, *res.correlation_conf_int().loc["rho"]], "0.7526 0.62844 0.83937"
    )


@pytest.mark.parametrize(
    ("method", "figures"),
    [("twostep", "0.270752 2.959407 0.615320"), ("iterate", "0.293217 2.940949 0.632840")],
)
def test_prais_winsten_on_barium(method, figures):
    res = smh.fgls("lchnimp ~ . - t", book("wooldridge_barium"), correlation=smh.AR1()).fit(method)
    printed([res.correlation_params["rho"], res.params["lchempi"], res.bse["lchempi"]], figures)


def test_a_real_panel_runs_to_the_bound_and_says_so():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    series = smh.AR1("state", "year")
    model = smh.fgls(formula, book("r_produc"), absorb=["state", "year"], correlation=series)
    with pytest.warns(smh.HeteroWarning, match="rho runs to its bound of 1"):
        res = model.fit()
    printed([res.params.iloc[0], res.bse.iloc[0]], "-0.0416 0.0466")
    assert res.converged and res.correlation_conf_int().isna().all(axis=None)
    assert "runs to its bound" in flat(res.summary())


def test_heterogeneous_ar1_as_sas_prints_it():
    res = smh.fgls(
        "FEV1 ~ 1", book("mmrm_fev"), groups="AVISIT", correlation=smh.AR1(*VISITS)
    ).fit()
    printed(-2 * res.llf_reml, "3739.96835")


@pytest.mark.parametrize(
    ("correlation", "groups", "llf", "difference", "se", "df"),
    [
        (smh.Unstructured(*VISITS), "AVISIT", "-1693.22494", 4.398537, 1.693414, "133.39"),
        (smh.Toeplitz(*VISITS), "AVISIT", "-1698.56565", 4.340236, 1.704848, "132.44"),
        (smh.AR1(*VISITS), "AVISIT", "-1702.10962", 4.112095, 1.703839, "131.17"),
        (smh.Exchangeable("USUBJID"), "AVISIT", "-1699.00051", 4.351546, 1.695662, "132.99"),
        (smh.AR1(*VISITS), None, "-1762.53938", 4.097715, 1.158240, "504.94"),
        (smh.Exchangeable("USUBJID"), None, "-1761.02147", 4.217793, 1.149176, "518.76"),
    ],
    ids=str,
)
def test_the_fev_trial_as_mmrm(correlation, groups, llf, difference, se, df):
    data = book("mmrm_fev").sample(frac=1, random_state=0)
    model = smh.fgls(
        "FEV1 ~ RACE + SEX + ARMCD*AVISIT", data, groups=groups, correlation=correlation
    )
    res = model.fit(**OBSERVED)
    found = res.pairwise("ARMCD", at={"AVISIT": "VIS4"}).iloc[0]
    printed([res.llf_reml, found["df"]], f"{llf} {df}")
    close(found.iloc[:2], [difference, se], rtol=1e-6)


def test_the_bcva_trial_as_mmrm():
    errors = {"groups": "AVISIT", "correlation": smh.Unstructured(*VISITS)}
    res = smh.fgls("BCVA_CHG ~ BCVA_BL + RACE + ARMCD*AVISIT", book("mmrm_bcva"), **errors).fit()
    last = "ARMCD[T.TRT]:AVISIT[T.VIS10]"
    printed([res.llf_reml, res.params[last]], "-16035.51487 2.5331")
    assert len(res.correlation_params) == 45
