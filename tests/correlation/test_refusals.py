"""Bad input gets a clear error, and an estimate on its bound is reported in words."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from tests.correlation import dense_twin as twin
from tests.support import same_fit

DATA = twin.trial()
TIMED = [smh.AR1, smh.Toeplitz, smh.Unstructured]
SERIES, SHARED = smh.AR1("id", "t"), smh.Exchangeable("id")


def fit(correlation, data=DATA, formula="y ~ x", options=(), **model):
    return smh.fgls(formula, data, correlation=correlation, **model).fit(**dict(options))


@pytest.mark.parametrize("structure", TIMED)
def test_a_repeated_time_is_named(structure):
    data = pd.concat([DATA, DATA.query("id == 7 and t == 2")])
    with pytest.raises(smh.DataError, match="id 7 has t 2 more than once"):
        fit(structure("id", "t"), data)


def test_a_panel_taken_for_one_series():
    with pytest.raises(smh.DataError, match="Give subject="):
        fit(smh.AR1(time="t"))


@pytest.mark.parametrize("structure", [*(kind("id", "t") for kind in TIMED), SHARED], ids=repr)
def test_no_subject_has_two_rows(structure):
    with pytest.raises(smh.DataError, match="No subject .* has two rows"):
        fit(structure, DATA.drop_duplicates("id"))


@pytest.mark.parametrize(
    ("structure", "name"), [(smh.Unstructured, "0, 3"), (smh.Toeplitz, "lag 3")]
)
def test_visits_that_never_occur_together(structure, name):
    with pytest.raises(smh.DataError, match=rf"cannot estimate rho\({name}\)"):
        fit(structure("id", "t"), DATA.query("t != 3 * arm"))


@pytest.mark.parametrize("structure", [SHARED, smh.Unstructured("id", "t")], ids=repr)
@pytest.mark.parametrize("effects", [{"absorb": "id"}, {"formula": "y ~ x + C(id)"}])
def test_effects_for_the_subjects_leave_nothing_to_share(structure, effects):
    with pytest.raises(smh.DataError, match="has an effect for each id"):
        fit(structure, **effects)


def test_one_subject_cannot_show_a_shared_error():
    with pytest.raises(smh.DataError, match="has an effect for each"):
        fit(SHARED, DATA.assign(id=1))


def test_absorbed_pairs_cannot_show_ar1():
    with pytest.raises(smh.DataError, match="three rows"):
        fit(SERIES, DATA.query("t < 2"), absorb="id")


def test_too_many_visits():
    with pytest.raises(smh.DataError, match="51 distinct times, past the limit of 50"):
        fit(smh.Unstructured("id", "t"), twin.trial(visits=51))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_too_few_subjects_for_an_unstructured_fit(seed):
    with pytest.raises(smh.EstimationError, match="subjects are too few"):
        fit(smh.Unstructured("id", "t"), twin.trial(seed, subjects=5, visits=7, keep=1), groups="t")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("AR1"), "correlation must be AR1"),
        (lambda: fit(smh.AR1), "correlation must be AR1"),
        (lambda: smh.Exchangeable(None), "needs subject"),
        (lambda: smh.Unstructured("id", None), "needs time"),
        (lambda: fit(smh.AR1("idd")), "no column 'idd'"),
        (lambda: fit(smh.AR1("id", [1, 2])), "time"),
        (lambda: fit(SHARED, options={"method": "twostep"}), "Prais-Winsten, which is for AR1"),
        (lambda: fit(smh.AR1("id", "x"), options={"method": "iterate"}), "too irregular"),
        (lambda: fit(SERIES, groups="t", options={"method": "loo"}), "varies within id"),
        (lambda: fit(SHARED, options={"cov_type": "HC3"}), "'CR2' by subject"),
        (lambda: fit(SERIES, options={"cov_type": "fixed scale"}), "is not for a fit with"),
        (lambda: fit(SERIES).refit(cov_type="HAC", cov_kwds={"maxlags": 1}), "is not for a fit"),
        (lambda: fit(SERIES).refit(cov_type="CR2", cov_kwds={"groups": "t"}), "whole subjects"),
        (lambda: fit(smh.AR1()).refit(cov_type="CR2", cov_kwds={"groups": "id"}), "whole series"),
        (lambda: fit(SERIES).refit(method="ml", cov_type="kenward-roger"), "by REML"),
        (
            lambda: fit(SERIES).refit(cov_type="kenward-roger", cov_kwds={"information": 1}),
            "observed",
        ),
        (lambda: fit(SERIES).error_covariance(99), "one of the fit's id"),
        (lambda: fit(smh.AR1()).error_covariance(1), "one series"),
        (lambda: fit(None, groups="t").correlation_conf_int(), "needs correlated errors"),
        (lambda: fit(SERIES, groups="t").refit(method="twostep").variance_test(), "method='reml'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(smh.HeteroError, match=message):
        call()


def test_dask_refuses():
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)
    with pytest.raises(smh.HeteroError, match="not available for a Dask"):
        fit(SERIES, frame)


def test_a_row_with_no_subject_or_time_is_dropped():
    data = DATA.assign(id=DATA.id.mask(DATA.x < 1.2), t=DATA.t.mask(DATA.x > 3.8))
    same_fit(fit(SERIES, data), fit(SERIES, data.dropna()))


def test_the_lower_bound_of_a_shared_correlation():
    data = twin.trial(keep=1)
    data["y"] -= data.groupby("id").y.transform("mean") * (1 - 1e-5)
    with pytest.warns(smh.HeteroWarning, match="runs to its bound of -0.333"):
        res = fit(SHARED, data, "y ~ 1")
    assert np.isfinite(res.bse).all()


def test_only_reml_allows_for_the_subjects_effects():
    with pytest.warns(smh.HeteroWarning, match="makes rho too small"):
        fit(SERIES, absorb="id", options={"method": "ml"})
