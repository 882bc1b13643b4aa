"""Panel-corrected errors, the within R² and the absorbed effects, against sandwich and plm."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.inference import panel_corrected
from tests.support import ROOT, book, close, flat, printed

R = json.loads((ROOT / "tests/reference/panel_corrected.json").read_text())
DATA = pd.DataFrame(R["data"])
PANELS = {"balanced": DATA, "unbalanced": DATA[DATA.kept]}
PCSE = {"cov_type": "PCSE", "cov_kwds": {"groups": "firm", "time": "year"}}


@pytest.mark.parametrize("kind", PANELS)
def test_equal_to_sandwich_and_plm(kind, monkeypatch):
    monkeypatch.setattr(panel_corrected, "_PAIRS_AT_ONCE", 10)
    data, expected = PANELS[kind], R[kind]
    close(smh.ols("y ~ x", data).fit(**PCSE).cov_params(), expected["pooled"], 1e-9)
    close(smh.wls("y ~ x", data, weights="w").fit(**PCSE).cov_params(), expected["weighted"], 1e-9)
    one, two = (smh.ols("y ~ x", data, absorb=a).fit(**PCSE) for a in ("firm", "firm + year"))
    close([one.bse**2, two.bse**2], [[expected["one_way"]], [expected["two_ways"]]], 1e-9)
    close([one.rsquared_within, two.rsquared_within], expected["within"])
    close(one.absorbed_effects()[list("abcdef")], expected["effects"])


def test_the_states():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    model = smh.ols(formula, book("r_produc"))
    res = model.fit(cov_type="PCSE", cov_kwds={"groups": "state", "time": "year"})
    printed([res.bse["np.log(pcap)"], res.df_resid_inference], "0.01560547 16")
    assert np.isnan(res.rsquared_within) and "(within)" not in flat(res.summary())
    within = res.refit(absorb="state")
    printed(within.rsquared_within, "0.9413356")
    assert "R-squared (within): 0.941" in flat(within.summary())


def test_what_is_no_panel_is_refused():
    with pytest.raises(smh.DataError, match="one row for each group and period.*rows 0 and 96"):
        smh.ols("y ~ x", pd.concat([DATA, DATA[:1]], ignore_index=True)).fit(**PCSE)
    with pytest.raises(smh.HeteroError, match="needs cov_kwds={'time'"):
        smh.ols("y ~ x", DATA).fit(cov_type="PCSE", cov_kwds={"groups": "firm"})
    with pytest.raises(smh.HeteroError, match="would destroy the correlation"):
        smh.ols("y ~ x", DATA).fit(**PCSE).bootstrap()
    assert "so few periods" in flat(smh.ols("y ~ x", DATA[DATA.year < 2006]).fit(**PCSE).summary())


@pytest.mark.parametrize("remove_data", [False, True])
def test_weighted_effects_and_within_rsquared_equal_those_of_dummies(remove_data):
    data = PANELS["unbalanced"]
    res = smh.fgls("y ~ x", data, groups="firm", absorb=["firm", "year"]).fit()
    full, bare = (
        smf.wls(f"y ~ 0 + C(year) + firm {x}", data, weights=res.weights).fit() for x in ("+ x", "")
    )
    if remove_data:
        res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    effects = res.absorbed_effects()
    close(effects["year"], full.params.filter(like="year"), 1e-9)
    close(effects["firm"], [0, *full.params.filter(like="firm")], 1e-9)
    assert effects["year"].index.tolist() == list(range(2001, 2017))
    close(res.rsquared_within, 1 - full.ssr / bare.ssr)


def test_effects_that_the_data_do_not_determine():
    data = DATA.assign(sector=DATA.firm < "d", late=DATA.year > 2008)
    res = smh.ols("y ~ x", data, absorb=["firm:late", "sector"]).fit()
    with pytest.warns(smh.HeteroWarning, match="one of many sets"):
        effects = res.absorbed_effects()
    rows = zip(data.firm, data.late, data.sector, strict=True)
    cells, sectors = effects["firm:late"].to_dict(), effects["sector"].to_dict()
    sums = [cells[firm, late] + sectors[sector] for firm, late, sector in rows]
    close(sums + data.x * res.params["x"], res.fittedvalues)
    with pytest.raises(smh.HeteroError, match="absorbs no effects"):
        smh.ols("y ~ x", data).fit().absorbed_effects()


@pytest.mark.parametrize("kind", PANELS)
def test_after_ar1_it_is_that_of_the_prais_winsten_rows(kind):
    data, ar1 = PANELS[kind], smh.AR1("firm", "year")
    res = smh.fgls("y ~ x", data, correlation=ar1, absorb="firm").fit(**PCSE)
    data = data.sort_values(["firm", "year"])
    columns = pd.get_dummies(data[["y", "x", "firm"]], dtype=float)
    decay = (res.correlation_params["rho"] ** data.groupby("firm").year.diff()).fillna(0)
    earlier = columns.groupby(data.firm).shift().fillna(0)
    white = (columns - earlier.mul(decay, axis=0)).div(np.sqrt(1 - decay**2), axis=0)
    keywords = {"groups": data.firm, "time": data.year}
    by_hand = smh.OLS(white.y, white.drop(columns="y")).fit(cov_type="PCSE", cov_kwds=keywords)
    close(res.bse, by_hand.bse[["x"]], 1e-8)
    close(res.absorbed_effects()[list("abcdef")], by_hand.params[1:], 1e-8)
    bare = smh.OLS(white.y, white.filter(like="firm")).fit()
    close(res.rsquared_within, 1 - by_hand.ssr / bare.ssr, 1e-8)
    with pytest.raises(smh.HeteroError, match="'PCSE' is not for a fit with correlation=Exch"):
        smh.fgls("y ~ x", data, correlation=smh.Exchangeable("firm")).fit(**PCSE)
