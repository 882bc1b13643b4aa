"""A correlation outlasts saving, copying and refitting."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from tests.correlation.twins import AR1, DATA, MEAN, MODELS, SHARED, twins
from tests.support import close, run_python, same_fit

FIRM, YEAR, NEW = DATA.firm.to_numpy(), DATA.year.to_numpy(), DATA[:3].assign(x1=0.0)
CR2 = {"cov_type": "CR2", "cov_kwds": {"groups": "firm"}}
X = DATA[["x1", "x2"]].assign(const=1.0)
FITS = {
    "AR1, weighted": lambda: twins("AR1, weighted").res,
    "AR1, both absorbed": lambda: twins("AR1, both absorbed").res,
    "unstructured": lambda: twins("unstructured").res,
    "loo, AR1": lambda: smh.fgls(MEAN, DATA, correlation=AR1, groups="firm").fit("loo", **CR2),
    "loo, exchangeable": lambda: smh.fgls(MEAN, DATA, correlation=SHARED, groups="firm").fit("loo"),
    "Prais-Winsten": lambda: smh.fgls(MEAN, DATA, correlation=AR1).fit("iterate", "HC3"),
    "Toeplitz": lambda: smh.fgls(MEAN, DATA, correlation=smh.Toeplitz("firm", "year")).fit(
        cov_type="kenward-roger", cov_kwds={"information": "observed"}
    ),
    "values": lambda: smh.fgls(MEAN, DATA, correlation=smh.AR1(FIRM, DATA.year)).fit(),
    "arrays": lambda: smh.FGLS(DATA.y, X, correlation=smh.AR1(FIRM, YEAR)).fit("ml"),
}


def saved(res, remove_data=False):
    res.save(file := io.BytesIO(), remove_data)
    return smh.load(io.BytesIO(file.getvalue()))


def same(ours, theirs):
    same_fit(ours, theirs, 1e-6)
    close(ours.correlation_params, theirs.correlation_params, 1e-6)
    close(ours.llf, theirs.llf, 1e-8)


@pytest.mark.parametrize("name", FITS)
def test_saving_and_copying(name):
    res = FITS[name]()
    new = X[:3] if name == "arrays" else NEW
    for twin in (saved(res), pickle.loads(pickle.dumps(res)), copy.deepcopy(res), copy.copy(res)):
        assert str(twin.summary()) == str(res.summary())
        close(twin.wresid, res.wresid)
        close(twin.error_covariance("firm 3"), res.error_covariance("firm 3"))
        close(twin.get_prediction(new).summary_frame(), res.get_prediction(new).summary_frame())
    same(saved(res).refit(), res)
    model = pickle.loads(pickle.dumps(res.model))
    close(model.fit(res._solved.variance.settings.method).params, res.params, 1e-7)


@pytest.mark.parametrize("name", FITS)
def test_without_the_data(name):
    res = FITS[name]()
    bare, new = saved(res, remove_data=True), X[:3] if name == "arrays" else NEW
    assert str(saved(bare).summary()) == str(res.summary())
    close(bare.predict(new), res.predict(new))
    close(bare.predict_variance(new), res.predict_variance(new))
    close(bare.correlation_conf_int(), res.correlation_conf_int())
    if res.cov_type in ("nonrobust", "HC3") and "absorbed" not in name:
        close(bare.get_prediction(new).summary_frame(), res.get_prediction(new).summary_frame())
    for call in (bare.plot_autocorrelation, bare.refit, lambda: bare.error_covariance("firm 3")):
        with pytest.raises(smh.HeteroError, match="remove_data"):
            call()


def test_no_subject_is_left_in_a_file_without_data():
    FITS["values"]().save(file := io.BytesIO(), remove_data=True)
    assert b"firm 3" not in file.getvalue()


@pytest.mark.slow
def test_a_fresh_process(tmp_path):
    fits = [FITS[name]() for name in ("loo, exchangeable", "values", "AR1, both absorbed")]
    for number, res in enumerate(fits):
        res.save(tmp_path / str(number))
    code = "import sm_hetero as smh\nfor n in '012': print(smh.load(n).refit().summary())"
    assert run_python(code, tmp_path) == "".join(f"{res.refit().summary()}\n" for res in fits)


@pytest.mark.parametrize("given", [("firm", "year"), (FIRM, DATA.year)])
def test_refits_keep_the_subjects_and_times(given):
    def fresh(data, formula=MEAN, **options):
        return smh.fgls(formula, data, correlation=AR1, **options).fit()

    res, gone = smh.fgls(MEAN, DATA, correlation=smh.AR1(*given)).fit(), DATA.index[:9]
    same(res.refit(drop=gone), fresh(DATA.drop(gone)))
    same(res.refit(drop=gone[:4]).refit(drop=gone[4:]), fresh(DATA.drop(gone)))
    same(res.refit(subset="year != 2"), fresh(DATA.query("year != 2")))
    same(res.refit(subset="year != 2").refit(subset=None), res)
    same(res.refit(data=DATA[::-1][5:]), fresh(DATA[:-5]))
    same(res.refit(". ~ x1", groups="sector"), fresh(DATA, "y ~ x1", groups="sector"))
    same(res.refit(groups="sector").refit(groups=None), res)
    same(res.refit(absorb="firm"), fresh(DATA, absorb="firm"))


def test_new_subjects_need_a_column():
    more = pd.concat([DATA, DATA[:20].assign(firm=DATA.firm[:20] + "b", x1=0.5)], ignore_index=True)
    same(
        twins("exchangeable").res.refit(data=more),
        smh.fgls(MEAN, more, **MODELS["exchangeable"]).fit(),
    )
    res = smh.fgls(MEAN, DATA, correlation=smh.Exchangeable(FIRM + "!")).fit()
    with pytest.raises(smh.HeteroError, match="Pass correlation= again"):
        res.refit(data=more)


def test_refits_of_arrays():
    res, kept = FITS["arrays"](), DATA[3:]
    fresh = smh.FGLS(kept.y, X[3:], correlation=smh.AR1(kept.firm, kept.year))
    same(res.refit(drop=DATA.index[:3]), fresh.fit("ml"))
    same(res.refit(subset=np.arange(len(DATA)) > 2), fresh.fit("ml"))
    same_fit(res.refit(correlation=None), smh.OLS(DATA.y, X).fit())
    same(smh.OLS(DATA.y, X).fit().refit(correlation=smh.AR1(FIRM, YEAR), method="ml"), res)


def test_adding_changing_and_removing_one():
    res = twins("exchangeable").res
    grouped = smh.fgls(MEAN, DATA, groups="sector")
    same(grouped.fit().refit(correlation=SHARED), res)
    same(smh.ols(MEAN, DATA).fit().refit(correlation=SHARED, groups="sector"), res)
    same(res.refit(correlation=AR1, weights="w"), twins("AR1, weighted").res)
    same_fit(res.refit(correlation=None), grouped.fit("reml"))
    plain = FITS["Toeplitz"]().refit(correlation=None)
    assert isinstance(plain, smh.OLSResults)
    same_fit(plain, smh.ols(MEAN, DATA).fit())
