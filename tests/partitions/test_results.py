"""What the results of a Dask fit can do, and how often the partitions are read for it."""

import copy
import io
import pickle

import dask.dataframe as dd
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.inference import ols_difference
from sm_hetero.partitions import row_source
from tests.partitions.twins import awkward, cut, fit_both, same_results
from tests.support import close, flat, run_python

NEW = pd.DataFrame({"x": [0.5, -1], "g": ["a", "c"], "size": [1.5, 4.0], "w": [1.0, 2.0]})


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(row_source, "FEW_ROWS", 0)


def intervals(res):
    return res.get_prediction(NEW).summary_frame()


def reloaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return smh.load(io.BytesIO(file.getvalue()))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("variance", "cov_type", "rtol"),
    [
        (smh.Groups("g"), "nonrobust", 1e-10),
        (smh.Groups("g"), "HC-FGLS", 1e-10),
        (smh.Power("_fitted"), "HC3", 1e-10),
        # These intervals rest on a likelihood, which the fit in memory climbs to within 1e-8.
        (smh.LogLinear("size + _fitted"), "HC-FGLS", 1e-8),
    ],
    ids=str,
)
def test_prediction_before_and_after_saving(data, variance, cov_type, rtol):
    def build(rows):
        return smh.fgls("y ~ x + g", rows, variance=variance, weights="w")

    ours, theirs = fit_both(build, data, cut(data, [100]), cov_type=cov_type)
    twins = [
        reloaded(ours, remove_data=True),
        pickle.loads(pickle.dumps(ours)),
        copy.deepcopy(ours),
    ]
    for res in [*twins, ours]:
        same_results(res, theirs)
        close(res.predict(NEW), theirs.predict(NEW))
        close(res.predict_variance(NEW), theirs.predict_variance(NEW))
        close(intervals(res), intervals(theirs), rtol)
        close(res.t_test("x = 2").pvalue, theirs.t_test("x = 2").pvalue)


def test_they_are_of_the_usual_classes(data):
    model = smh.fgls("y ~ x", cut(data), groups="g")
    assert isinstance(model, smh.FGLS) and isinstance(model.fit(), smh.FGLSResults)
    assert type(model) is smh.FGLS and type(model.fit()._results) is smh.FGLSResults
    assert repr(model) == repr(smh.fgls("y ~ x", data, groups="g"))
    assert model.df_resid == model.nobs - 2
    close(copy.deepcopy(model).fit().params, model.fit().params)
    with pytest.raises(smh.HeteroError, match="Save what fit"):
        pickle.dumps(model)


def test_terms_are_tested_at_the_first_stage_s_weights(data):
    fits = fit_both(lambda d: smh.fgls("y ~ x * g", d, groups="k"), data, cov_type="HC-FGLS")
    pd.testing.assert_frame_equal(*(pd.DataFrame(res.anova()) for res in fits), rtol=1e-9)


@pytest.mark.slow
def test_dask_is_imported_only_for_its_own_data(data, tmp_path):
    smh.fgls("y ~ x", cut(data), groups="g").fit(cov_type="HC-FGLS").save(tmp_path / "fit")
    run_python(
        "import sys, sm_hetero as smh\n"
        "smh.ols('Y ~ X1', smh.datasets.education()).fit().breusch_pagan()\n"
        f"res = smh.load({str(tmp_path / 'fit')!r})\n"
        "res.summary(), res.get_prediction({'x': [1], 'g': ['a']})\n"
        "assert not {'dask', 'sm_hetero.partitions.passes'} & set(sys.modules)"
    )


@pytest.mark.usefixtures("as_if_large")
def test_the_number_of_passes(data):
    reads = []

    def counted(frame):
        reads.append(len(frame))
        return frame

    rows = cut(data, [100]).map_partitions(counted, meta=data.iloc[:0])

    def passes():
        count, reads[:] = sum(reads) / len(data), []
        return count

    model = smh.fgls("y ~ x + np.log(size)", rows, groups="g")
    res = [model.fit(method) for method in ("twostep", "iterate", "ml", "reml")][-1]
    assert res.rsquared and res.aic and res.fvalue and intervals(res).size
    assert passes() == 1
    assert res.summary() and res.summary() and passes() == 1
    assert res.breusch_pagan() and passes() == 1
    assert model.fit(cov_type="HC-FGLS") and passes() == 1
    assert model.fit(cov_type="cluster", cov_kwds={"groups": "firm"}) and passes() == 1
    assert smh.ols("y ~ g", rows).fit() and passes() == 2
    assert smh.fgls("y ~ x", rows, variance=smh.Power("_fitted")).fit() and passes() == 3


@pytest.mark.usefixtures("as_if_large")
def test_the_fit_outlives_its_files(data, tmp_path):
    cut(data, [100]).to_parquet(tmp_path)
    model = smh.fgls("y ~ x", dd.read_parquet(tmp_path), groups="g")
    early, late, theirs = model.fit(), model.fit(), smh.fgls("y ~ x", data, groups="g").fit()
    early.remove_data()
    for file in tmp_path.iterdir():
        file.unlink()
    same_results(early, theirs)
    with pytest.raises(smh.HeteroError, match="remove_data"):
        early.breusch_pagan()
    with pytest.warns(smh.HeteroWarning, match="could not be read again"):
        assert "Skew: nan" in flat(late.summary())
    close(intervals(reloaded(late)), intervals(theirs))


def test_rows_that_change_between_passes_are_refused(data):
    factor = [1.0]
    rows = cut(data).map_partitions(lambda d: d.assign(x=d.x * factor[0]), meta=data.iloc[:0])
    model = smh.ols("y ~ x", rows)
    factor[0] = 1.001
    with pytest.raises(smh.DataError, match="gave other rows"):
        model.fit(cov_type="HC1")


def test_a_later_assignment_to_the_frame_changes_nothing(data):
    rows = cut(data)
    model = smh.ols("y ~ x", rows)
    rows["x"] = rows["z"]
    same_results(model.fit(cov_type="HC1"), smh.ols("y ~ x", data).fit(cov_type="HC1"))


@pytest.mark.parametrize("curve", [0, 1])
def test_typical_rows_tell_whether_weighting_has_moved_a_coefficient(curve, monkeypatch):
    monkeypatch.setattr(ols_difference, "_ENOUGH_ROWS", 1000)
    data = awkward(6000).assign(y=lambda d: d.y + curve * d["size"] ** 2)
    fits = fit_both(lambda rows: smh.wls("y ~ x + size", rows, weights="1/size**2"), data)
    assert ["Weighting has moved" in flat(res.summary()) for res in fits] == [bool(curve)] * 2
    found, expected = fits[0]._solved.rows._difference, fits[1].compare_with_ols()
    close(found.ols, expected.ols)
    close(found.se, expected.se, 0.15)
