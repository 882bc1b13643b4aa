import gc
import inspect
import pickle
import pickletools
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.models.file_format import VERSION
from tests.models.saved.make_saved import fits, fits_of
from tests.support import EDU, close, run_python, same_fit

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in range(1, VERSION + 1) for name in fits_of(v)]
)
def test_files_of_every_format_version_open_whole(version, name, edu):
    loaded, fresh = smh.load(SAVED / f"format{version}_{name}.pickle"), fits_of(version)[name]
    same_fit(loaded, fresh, 1e-7)
    close(loaded.conf_int(), fresh.conf_int(), 1e-7)
    tables = list(map(str, fresh.summary().tables))
    if name == "without_data":  # so no sandwich can be found for the variance model
        vars(fresh._results)["_variance_sandwich"] = None
        tables = list(map(str, fresh.summary().tables))
        assert "assume normal errors" in str(loaded.variance_table())
    assert list(map(str, loaded.summary().tables)) == tables
    if (name, version) == ("without_data", 1):
        with pytest.warns(smh.HeteroWarning, match="take the estimated variance as known"):
            prediction = loaded.get_prediction(edu[:2])
        close(prediction.conf_int(), fresh.get_prediction(edu[:2]).conf_int(), 1e-7)
        released = [[175.383751357, 314.598455957], [197.684339156, 353.366528948]]
        close(prediction.conf_int(obs=True), released, 1e-9)
    else:
        close(*(res.get_prediction(edu[:9]).summary_frame() for res in (loaded, fresh)), 1e-7)
    if name != "without_data":
        close(loaded.influence_table().leverage, fresh.influence_table().leverage, 1e-7)
        close(
            loaded.breusch_pagan(on="Region").pvalue, fresh.breusch_pagan(on="Region").pvalue, 1e-7
        )


def test_a_refit_of_format_1_takes_its_lags_before_rows_are_dropped(edu):
    # Release 0.1.0 saved this fit.
    fresh = smh.ols("Y ~ X1.shift(1)", edu.assign(Y=edu.Y.mask(edu.index % 7 == 3))).fit()
    same_fit(smh.load(SAVED / "format1_lag.pickle").refit(), fresh)


def assert_same_fields(loaded, saved, path):
    if is_dataclass(saved):
        for field in fields(saved):
            name = field.name
            assert_same_fields(getattr(loaded, name), getattr(saved, name), f"{path}.{name}")
    elif isinstance(saved, dict):
        assert loaded.keys() == saved.keys(), path
        for key in saved:
            assert_same_fields(loaded[key], saved[key], f"{path}[{key!r}]")
    elif isinstance(saved, (tuple, list)):
        for ours, theirs in zip(loaded, saved, strict=True):
            assert_same_fields(ours, theirs, path)
    elif isinstance(saved, (pd.DataFrame, pd.Series, pd.Index)):
        assert loaded.equals(saved), path
    elif isinstance(saved, (np.ndarray, np.generic, float, int, str, slice)):
        np.testing.assert_equal(loaded, saved, path)
    else:
        assert type(loaded) is type(saved), path


@pytest.mark.parametrize("name", fits())
def test_the_format_loses_no_field(name):
    saved = fits()[name]
    loaded = pickle.loads(pickle.dumps(saved))
    for part in ("_solved", "_covariance"):
        assert_same_fields(getattr(loaded, part), getattr(saved, part), part)


def test_a_file_names_no_class_that_may_move(regional):
    strings = {
        arg for _, arg, _ in pickletools.genops(pickle.dumps(regional)) if isinstance(arg, str)
    }
    modules = {text for text in strings if text.startswith(("sm_hetero", "pandas", "statsmodels"))}
    assert modules == {"sm_hetero.models.saving"}


def test_prediction_in_a_fresh_process(edu, tmp_path):
    shift = 100.0  # noqa: F841
    formula = "np.log(Y) ~ bs(X1, df=4) + center(X2) + I(X3 - shift) + C(Region, Treatment(2))"
    res = smh.fgls(formula, edu, variance="np.log(_fitted)", weights="1/X3").fit(cov_type="HC3")
    res.save(tmp_path / "fit.pickle")
    code = """import sm_hetero as smh
frame = smh.load("fit.pickle").get_prediction(smh.datasets.education()[40:43]).summary_frame()
print(*frame.to_numpy().ravel().tolist())"""
    printed = np.array(run_python(code, cwd=tmp_path).split(), dtype=float)
    close(printed, res.get_prediction(edu[40:43]).summary_frame().to_numpy().ravel(), 1e-13)


def test_without_data(regional, no_ak, tmp_path):
    regional.save(tmp_path / "fit", remove_data=True)
    loaded = smh.load(tmp_path / "fit")
    assert len(regional.resid) == 49
    assert np.float64(no_ak.X1[5]).tobytes() not in (tmp_path / "fit").read_bytes()
    assert str(loaded.summary()) == str(regional.summary())
    close(loaded.f_test("X1, X2").fvalue, regional.f_test("X1, X2").fvalue)
    for call in (loaded.influence_table, loaded.bootstrap, lambda: loaded.resid):
        with pytest.raises(smh.HeteroError, match="remove_data"):
            call()


def arrays_in(thing, seen):
    """Find every array that an object keeps alive."""
    if id(thing) not in seen and not (isinstance(thing, type) or inspect.isroutine(thing)):
        seen[id(thing)] = thing
        if isinstance(thing, np.ndarray):
            yield thing
        for held in [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing):
            yield from () if inspect.ismodule(held) else arrays_in(held, seen)


@pytest.mark.parametrize(
    ("cov_type", "keywords"), [("HC-FGLS", None), ("HC2-BM", None), ("CR2", {"groups": "Region"})]
)
def test_remove_data_lets_go_of_rows_however_the_results_were_used(no_ak, cov_type, keywords):
    res = smh.fgls("Y ~ X1", no_ak, variance="X2").fit(cov_type=cov_type, cov_kwds=keywords)
    for name in dir(res):
        getattr(res, name)
    summary = str(res.summary())
    assert any(49 in array.shape for array in arrays_in(res, {}))
    for _ in range(2):
        res.remove_data()
        assert not any(49 in array.shape for array in arrays_in(res, {}))
        assert str(res.summary()) == summary


def test_without_data_no_values_remain(sim, tmp_path):
    groups = np.where(sim.x1 > 5, 123456.0, 654321.0)
    smh.fgls("y ~ x1", sim, groups=groups).fit().save(tmp_path / "fit", remove_data=True)
    assert groups.tobytes() not in (tmp_path / "fit").read_bytes()


def test_a_function_that_cannot_be_stored_costs_only_prediction(edu, tmp_path):
    def halve(x):
        return x / 2

    res = smh.ols("Y ~ halve(X1)", edu).fit()
    with pytest.warns(smh.HeteroWarning, match="halve cannot be stored"):
        res.save(tmp_path / "fit")
    close(smh.load(tmp_path / "fit").predict(edu), res.fittedvalues)
    del halve
    with pytest.warns(smh.HeteroWarning, match="halve, which is not defined"):
        loaded = smh.load(tmp_path / "fit")
    same_fit(loaded, res)
    with pytest.raises(smh.DataError, match="not defined"):
        loaded.predict(edu)


def test_a_users_variance_function(edu, tmp_path):
    class Mine(smh.LinearSD):
        pass

    res = smh.fgls(EDU, edu, variance=Mine("X1")).fit()
    with pytest.warns(smh.HeteroWarning, match="Mine cannot be stored"):
        res.save(tmp_path / "fit")
    close(smh.load(tmp_path / "fit").predict_variance(edu), res.fitted_variance)
    del Mine
    with pytest.warns(smh.HeteroWarning, match="Mine"):
        loaded = smh.load(tmp_path / "fit")
    assert "Mine('X1')" in str(loaded.summary())
    with pytest.raises(smh.HeteroError, match="Define the class"):
        loaded.predict_variance(edu)


def test_every_kind_of_column_comes_back(edu):
    day = pd.to_datetime(edu.X1, unit="D")
    extra = edu.assign(
        day=day,
        zoned=day.dt.tz_localize("UTC"),
        month=day.dt.to_period("M"),
        bins=pd.cut(edu.X1, 3),
        text=edu.State.mask(edu.index < 2),
    )
    res = smh.ols(EDU, extra.set_index(["Region", "State"])).fit()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(res)).model.data.frame, res.model.data.frame
    )


def test_a_model_pickles_too(regional, no_ak):
    model = pickle.loads(pickle.dumps(smh.fgls(EDU, no_ak, groups="Region")))
    same_fit(model.fit(), regional)


def test_files_that_cannot_be_opened(regional, tmp_path, monkeypatch):
    path = tmp_path / "fit"
    for payload in (b"State,Y\n", pickle.dumps(regional)[:500], pickle.dumps([1])):
        path.write_bytes(payload)
        with pytest.raises(smh.HeteroError, match="does not hold results"):
            smh.load(path)
    monkeypatch.setattr("sm_hetero.models.saving.VERSION", 99)
    regional.save(path)
    with pytest.raises(smh.HeteroError, match="format 99.*Upgrade"):
        smh.load(path)


def rescale(x):
    return x / 2


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: smh.ols("Y ~ rescale(X1)", d).fit(),
        lambda d: smh.ols("rescale(Y) ~ X1", d).fit(),
        lambda d: smh.wls(EDU, d, weights="1 / rescale(X1)").fit(),
        lambda d: smh.fgls(EDU, d, groups="rescale(X1) > 2200").fit(),
        lambda d: smh.fgls(EDU, d, variance="rescale(X1)").fit(),
        lambda d: smh.fgls(EDU, d, variance="rescale(_fitted)").fit(),
        lambda d: smh.fgls(EDU, d, variance=smh.Power("rescale(_fitted)")).fit(method="reml"),
    ],
    ids=["term", "response", "weights", "groups", "variance", "fitted", "fitted-reml"],
)
@pytest.mark.filterwarnings("error")
def test_a_function_that_has_changed_is_reported(edu, monkeypatch, fit):
    payload = pickle.dumps(fit(edu))
    assert pickle.loads(payload).nobs == 50
    monkeypatch.setattr(rescale, "__code__", (lambda x: x / 3).__code__)
    with pytest.warns(smh.HeteroWarning, match="has 'rescale' changed"):
        pickle.loads(payload)


def test_an_unused_column_of_odd_objects_does_not_stop_a_save(edu):
    data = edu.assign(odd=[lambda: 1] * 50).set_axis(pd.date_range("2020", periods=50))
    with pytest.warns(smh.HeteroWarning, match="'odd'.*saved as text"):
        loaded = pickle.loads(pickle.dumps(smh.ols(EDU, data).fit()))
    assert loaded.resid.index.freq == "D"
