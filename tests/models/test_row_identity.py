"""What was given by position follows its rows to new data, or the refit is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close

F = "y ~ x"
SHOWN = ["x", "y"]


def study(seed=0, nobs=40, discrete=False):
    """Rows with their true weights, groups and so on, of which a fit is shown only x and y."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.normal(size=(nobs, 3)), columns=["x", "y", "z"])
    rows = (rows * 4).round() if discrete else rows
    return rows.assign(
        w=rng.uniform(1, 3, nobs),
        g=rng.permutation(nobs) % 2,
        firm=rng.permutation(nobs) % 8,
        t=rng.permutation(nobs),
        keep=rng.permutation(nobs) > 4,
    )


def named_arrays(d, shown):
    z, w, firm = (d[name].to_numpy() for name in ("z", "w", "firm"))  # noqa: RUF059
    model = smh.wls("y ~ x + z", shown, weights="w")
    return model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})


def named_effects(d, shown):
    firm = d.firm.to_numpy()  # noqa: F841
    return smh.ols(F, shown, absorb="firm").fit()


FITS = {
    "weights": lambda d, shown: smh.wls(F, shown, weights=d.w.to_numpy()).fit(),
    "groups": lambda d, shown: smh.fgls(F, shown, groups=d.g.to_numpy()).fit(),
    "Series": lambda d, shown: smh.fgls(F, shown, groups=d.g, weights=d.w).fit(),
    "crossed": lambda d, shown: smh.fgls(F, shown, groups=[list(d.g), d.w > 2]).fit(),
    "power": lambda d, shown: smh.fgls(F, shown, variance=smh.Power(d.w.to_numpy(), 1)).fit(),
    "matrix": lambda d, shown: smh.fgls(F, shown, variance=smh.LogLinear(d[["g", "w"]])).fit(),
    "mask": lambda d, shown: smh.ols(F, shown, subset=d.keep.to_numpy()).fit(),
    "clusters": lambda d, shown: smh.ols(F, shown).fit(
        cov_type="cluster", cov_kwds={"groups": d.firm.to_numpy()}
    ),
    "time": lambda d, shown: smh.ols(F, shown).fit(
        cov_type="hac-groupsum", cov_kwds={"time": d.t.to_numpy(), "maxlags": 2}
    ),
    "named arrays": named_arrays,
    "named effects": named_effects,
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def same(ours, fresh):
    assert ours.nobs == fresh.nobs
    close(ours.params, fresh.params, 1e-8, atol=1e-12)
    close(ours.bse, fresh.bse, 1e-8)


def stirred(rows, rng, edits):
    steps = [
        lambda d: d.sort_values(rng.choice(SHOWN)),
        lambda d: d.sample(frac=1, random_state=rng),
        lambda d: d.iloc[np.delete(np.arange(len(d)), rng.integers(len(d)))],
        lambda d: d.reset_index(drop=True),
        lambda d: d.set_axis(np.arange(len(d)) // 3),
        lambda d: d.assign(id=np.arange(len(d)) + 1),
        lambda d: d.assign(y=np.where(np.arange(len(d)) == rng.integers(len(d)), 0.5, d.y)),
        lambda d: d.assign(y=np.cbrt(d.y) + 0.1),
    ]
    for step in rng.integers(len(steps) - 3 * (not edits), size=rng.integers(1, 4)):
        rows = steps[step](rows)
    return rows


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sm_hetero.HeteroWarning")
@pytest.mark.parametrize("kind", FITS)
def test_a_refit_equals_a_fresh_fit_or_refuses(kind):
    fit, rng, done = FITS[kind], np.random.default_rng(list(FITS).index(kind)), []
    for trial in range(12):
        discrete, edits = trial % 3 == 1, trial % 3 == 2
        rows = stirred(study(rng, discrete=discrete).assign(id=range(40)), rng, False)
        res, rows = fit(rows, rows[[*SHOWN, "id"]]), rows.assign(out=False)
        if trial % 2:
            label = rng.choice(rows.index)
            res, rows = res.refit(drop=label), rows.assign(out=rows.index == label)
        for _ in range(2):
            rows = stirred(rows, rng, edits)
            try:
                res = res.refit(data=rows[[*SHOWN, "id"]])
            except smh.DataError as error:
                assert "cannot be matched" in str(error)
                assert discrete or edits  # distinct rows can always be found
                break
            left = rows[~rows.out]
            same(res, fit(left, left[SHOWN]))
            done.append(trial)
    assert len(done) >= 8


def test_groups_follow_sorted_and_renumbered_rows(edu):
    res = smh.fgls(EDU, edu, groups=edu.Region.to_numpy()).fit()
    new = edu.sort_values("Y", ignore_index=True).query("State not in ['AK', 'UT']")
    assert round(res.refit(data=new).params["Intercept"], 1) == -293.3
    res = res.refit(drop=48).refit(data=edu.sort_values("State", ignore_index=True))
    assert round(res.params["Intercept"], 2) == -316.02


@each_fit
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(note="new"),
        lambda d: d.assign(y=d.y.mask(d.index == 7, 3.0), x=d.x.mask(d.index == 9, 1.0)),
        lambda d: d.assign(y=np.exp(d.y)).loc[::-1].drop(5),
        lambda d: d.astype({"x": "Float64"})[3:].reset_index(drop=True),
    ],
    ids=["column added", "cells corrected", "column rewritten", "type changed"],
)
def test_ordinary_changes_are_followed(fit, change):
    rows = study()
    new = change(rows)
    shown = new.drop(columns=rows.columns.difference(SHOWN))
    same(fit(rows, rows[SHOWN]).refit(data=shown), fit(new, shown))


@each_fit
def test_other_rows_under_the_same_labels_are_refused(fit):
    rows = study()
    res, other = fit(rows, rows[SHOWN].assign(id=range(40))), study(1)[SHOWN]
    for new in (other, other.assign(id=range(40))):
        with pytest.raises(smh.DataError, match=r"came as values.*(Pass .*= again|a column)"):
            res.refit(data=new)


def test_identical_rows_are_told_apart_only_while_all_stay_in_place():
    rows = study()
    rows.loc[39, SHOWN] = rows.loc[38, SHOWN]
    fit = FITS["weights"]
    res = fit(rows, rows[SHOWN])
    same(res.refit(data=rows[SHOWN].drop(3)), fit(rows.drop(3), rows[SHOWN].drop(3)))
    with pytest.raises(smh.DataError, match="row 38 of the new data.*Pass weights= again"):
        res.refit(data=rows[SHOWN].drop(38).reset_index(drop=True))


def test_a_panel_sorted_beneath_its_keys_is_refused():
    rows = study().assign(firm=np.arange(40) // 5, t=np.arange(40) % 5)
    shown = rows[["firm", "t", *SHOWN]]
    moved = shown.sort_values(["firm", "y"], ignore_index=True).assign(t=rows.t)
    with pytest.raises(smh.DataError, match="Pass weights= again"):
        FITS["weights"](rows, shown).refit(data=moved)


def test_a_drop_is_found_among_added_rows_or_asked_for_again():
    rows, more = study(), study(1)
    res = smh.ols(F, rows).fit().refit(drop=4)
    both = pd.concat([more, rows], ignore_index=True)
    same(res.refit(data=both), smf.ols(F, both.drop(44)).fit())
    with pytest.raises(smh.DataError, match="dropped row 4.*pass subset="):
        res.refit(data=more)
    same(res.refit(data=more, subset=None, drop=9), smf.ols(F, more.drop(9)).fit())


def test_values_stay_with_their_rows_through_gaps_saving_and_later_edits():
    rows = study()
    rows.loc[2, "x"], groups = np.nan, rows.g.mask(rows.index == 6).to_numpy(copy=True)
    new = rows.assign(g=groups).sort_values("y", ignore_index=True)
    res = smh.fgls(F, rows[SHOWN], groups=groups, subset="y < 1").fit().refit(drop=0)
    groups[:20] = 0
    res = pickle.loads(pickle.dumps(res)).refit(data=new[SHOWN])
    same(res, smh.fgls(F, new[new.y != rows.y[0]], groups="g", subset="y < 1").fit())
    same(res.refit(subset=None), smh.fgls(F, new, groups="g").fit())


def test_a_mask_that_a_condition_names():
    rows = study()
    keep = rows.keep.to_numpy()  # noqa: F841
    res = smh.ols(F, rows[SHOWN], subset="@keep").fit()
    for column in SHOWN:
        res = res.refit(data=rows[SHOWN].sort_values(column, ignore_index=True))
        same(res, smf.ols(F, rows[rows.keep]).fit())
    res = smh.ols(F, rows[SHOWN], subset="x < 1 and @keep").fit()
    with pytest.raises(smh.DataError, match="uses 'keep'.*Pass subset= again"):
        res.refit(data=rows[SHOWN][::-1])


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("renumber", [False, True])
def test_results_of_statsmodels_whose_frame_is_sorted_in_place(renumber):
    rows = study()
    res, expected = (smf.wls(F, d, weights=d.w.to_numpy()).fit() for d in (rows, rows.drop(3)))
    same(smh.refit(res, drop=39 - 3, data=rows[::-1].reset_index(drop=True)), expected)
    test = smh.breusch_pagan(res, "z").statistic
    rows.sort_values("y", inplace=True, ignore_index=renumber)
    same(smh.refit(res, drop=3), expected)
    if renumber:
        with pytest.raises(smh.DataError, match="no column 'z'"):
            smh.breusch_pagan(res, "z")
    else:
        close(smh.breusch_pagan(res, "z").statistic, test)


def test_the_reports_advice_keeps_an_earlier_drop_under_repeated_labels(edu):
    edu.loc[48, "Y"] *= 10
    res = smh.ols(EDU, edu.set_axis(edu.index // 2)).fit().refit(drop=0)
    advice = next(finding for finding in res.diagnose().findings if finding.kind == "rows")
    same(advice.apply(), smf.ols(EDU, edu.drop([0, 1, 48])).fit())


@pytest.mark.parametrize("ols", [smh.ols, smf.ols])
def test_validation_data_do_not_borrow_the_fits_arrays(ols):
    rows = study()
    z = rows.z.to_numpy()  # noqa: F841
    res = ols("y ~ x + z", rows[SHOWN]).fit()
    close(smh.sspe(res, rows[::-1]), res.ssr)
    with pytest.raises(smh.DataError, match="no column 'z'"):
        smh.sspe(res, rows[SHOWN][::-1])
