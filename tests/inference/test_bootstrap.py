import tracemalloc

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
CASES += [(smh.Groups("g", "separate"), "twostep")]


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
