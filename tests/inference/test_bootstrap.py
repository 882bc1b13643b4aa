import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.inference import bootstrap
from tests.support import close, flat
from tests.variance.test_two_step import RootOfSquares

CASES = [(smh.Groups("g"), method) for method in ("twostep", "iterate", "ml", "reml")]
CASES += [(smh.LogLinear("x1 + x3"), method) for method in ("twostep", "ml", "reml")]
CASES += [(smh.LinearSD("0 + x1"), "iterate"), (smh.LinearVariance("g"), "twostep")]
CASES += [(smh.Power("x1"), "twostep"), (smh.Power("x1", 2), "twostep"), (None, "qr")]
CASES += [(smh.Power("_fitted"), "twostep"), (RootOfSquares("x1"), "twostep")]
CASES += [(smh.Groups("g", "separate"), "twostep"), (smh.LinearVariance("g"), "reml")]
CASES += [(smh.Power("_fitted"), "reml"), (smh.LogLinear("np.log(_fitted) + x3"), "ml")]


@pytest.mark.slow
@pytest.mark.parametrize(("function", "method"), CASES, ids=repr)
@pytest.mark.parametrize("pair_cells", [0, 10**6])
def test_replicates_equal_literal_refits(sim, function, method, pair_cells, monkeypatch):
    monkeypatch.setattr("sm_hetero.linalg.rows._PAIR_CELLS", pair_cells)

    def fit(data):
        if function is None:
            return smh.wls("y ~ x1 + x2", data, weights="w").fit(method, "HC-FGLS")
        return smh.fgls("y ~ x1 + x2", data, variance=function, weights="w").fit(method, "HC-FGLS")

    res = fit(sim)
    boot = res.bootstrap(reps=9, rng=5)
    first = res.ols_results if function and "exponent" not in repr(function) else res
    errors = first.resid / (1 - first.get_influence().hat_matrix_diag)
    draws = bootstrap.draw_multipliers(np.random.default_rng(5), 9, len(sim))
    refits = [fit(sim.assign(y=res.fittedvalues + errors * draw)) for draw in draws]
    close(boot.replicates, [refit.params for refit in refits], 1e-7)
    close(boot.bse, np.std([refit.params for refit in refits], axis=0, ddof=1), 1e-6)
    pivots = np.abs([(refit.params - res.params) / refit.bse for refit in refits])
    close(boot.conf_int(0.2)[1], res.params + np.sort(pivots, axis=0)[-2] * res.bse, 1e-6)
    close(boot.pvalues, (1 + (pivots >= res.tvalues.abs().to_numpy()).sum(axis=0)) / 10)


def test_a_seed_fixes_the_result_whatever_the_batches(regional, monkeypatch):
    first = regional.bootstrap(rng=3)
    monkeypatch.setattr(bootstrap, "_BATCH_CELLS", 1000)
    close(regional.bootstrap(rng=np.random.default_rng(3)).conf_int(), first.conf_int())
    assert not np.allclose(regional.bootstrap(rng=4).bse, first.bse)
    assert "Replicates: 999 Failed: 0" in flat(first.summary())


def test_failed_replicates_are_counted(edu):
    res = smh.fgls("Y ~ X1", edu[20:40], variance=smh.LinearVariance("X3")).fit()
    with pytest.warns(smh.HeteroWarning, match=r"\d+ of 200 bootstrap replicates failed"):
        boot = res.bootstrap(200, rng=0)
    assert 0 < boot.failed == 200 - len(boot.replicates)
    assert f"Failed: {boot.failed}" in flat(boot.summary())


def test_memory_does_not_grow_with_the_replicates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=10_000), "g": np.arange(10_000) % 5})
    res = smh.fgls("y ~ 1", data, groups="g").fit()
    tracemalloc.start()
    res.bootstrap(999, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 999 * 10_000 * 8 / 4


def test_long_runs_show_progress(regional, capsys, monkeypatch):
    regional.bootstrap(rng=0)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sm_hetero.progress.QUIET_SECONDS", 0)
    regional.bootstrap(rng=0)
    assert "bootstrap" in capsys.readouterr().err


def test_refusals(regional, edu):
    with pytest.raises(smh.HeteroError, match="reps must be"):
        regional.bootstrap(1)
    with pytest.raises(smh.HeteroError, match="at least reps=19"):
        regional.bootstrap(10).conf_int()
    with pytest.raises(smh.HeteroError, match="Bernoulli"):
        smh.fgls("I(Y > 280) ~ X2", edu, variance=smh.Bernoulli()).fit().bootstrap()


@pytest.mark.parametrize("function", [None, smh.Power("x1"), RootOfSquares("x1")], ids=repr)
def test_a_cluster_shares_one_sign(sim, function):
    sim["site"] = np.random.default_rng(0).integers(12, size=len(sim))

    def fit(data):
        make = partial(smh.fgls, variance=function) if function else smh.wls
        model = make("y ~ x1 + x2", data, weights="w")
        return model.fit(cov_type="cluster", cov_kwds={"groups": "site"})

    res, errors = fit(sim), sim.y.copy()
    for _, rows in sim.groupby("site"):
        others = smh.wls("y ~ x1 + x2", sim.drop(rows.index), weights="w").fit()
        errors[rows.index] -= others.predict(rows)
    draws = bootstrap.draw_multipliers(np.random.default_rng(5), 9, 12)[:, res.cov_kwds["groups"]]
    refits = [fit(sim.assign(y=res.fittedvalues + errors * draw)) for draw in draws]
    boot = res.bootstrap(reps=9, rng=5)
    close(boot.replicates, [refit.params for refit in refits], 1e-7)
    pivots = np.abs([(refit.params - res.params) / refit.bse for refit in refits])
    close(boot.conf_int(0.2)[1], res.params + np.sort(pivots, axis=0)[-2] * res.bse, 1e-6)
    assert "each of the 12 clusters share one sign" in flat(boot.summary(0.2))


def test_dependence_that_signs_cannot_imitate_is_refused(sim):
    model = smh.ols("y ~ x1", sim.assign(site=sim.index % 9, time=sim.index // 9))
    for name, keywords, message in [
        ("HAC", {"maxlags": 2}, "correlation over time"),
        ("hac-panel", {"maxlags": 2, "groups": "site", "time": "time"}, "correlation over time"),
        ("hac-groupsum", {"maxlags": 2, "time": "time"}, "correlation over time"),
        ("cluster", {"groups": ["site", "time"]}, "two ways"),
    ]:
        with pytest.raises(smh.HeteroError, match=message):
            model.fit(cov_type=name, cov_kwds=keywords).bootstrap()
    with pytest.warns(smh.HeteroWarning, match="With 3 clusters.*at most 4 values"):
        model.fit(cov_type="CR2", cov_kwds={"groups": "g"}).bootstrap(19)


@pytest.mark.parametrize(
    "function",
    [smh.LogLinear("x1"), smh.Power("_fitted"), smh.ConstantPower("x1", 2), smh.Groups("g")],
)
def test_built_in_functions_take_their_replicates_as_a_batch(sim, function, monkeypatch):
    res = smh.fgls("y ~ x1", sim, variance=function).fit("reml")
    monkeypatch.delattr("sm_hetero.inference.replicates.Refitter._literal")
    assert res.bootstrap(19, rng=0).failed == 0
