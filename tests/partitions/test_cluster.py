"""Fits on Dask's default threads, and on a real cluster of two processes on loopback."""

import logging
import os
from functools import partial

import dask
import dask.dataframe as dd
import pytest
from distributed import Client, LocalCluster

import sm_hetero as smh
from tests.partitions.twins import awkward, check, same_results
from tests.support import close


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_default_scheduler(data):
    with dask.config.set(scheduler=None):
        check(lambda d: smh.fgls("y ~ x + g", d, variance="np.log(size)"), data, cov_type="HC3")


@pytest.mark.slow
def test_workers_get_local_functions_contrasts_and_splines(client, data, tmp_path):
    limit = 1.5

    def capped(values):
        return values.clip(upper=limit)

    def build(rows):
        formula = "y ~ capped(x) + C(g, Sum) + bs(size, df=3, lower_bound=1, upper_bound=5)"
        return smh.fgls(formula, rows, variance=smh.Power("_fitted"), eval_env={"capped": capped})

    dd.from_pandas(data, 4).to_parquet(tmp_path)
    with dask.config.set(scheduler=client):
        rows = dd.read_parquet(tmp_path)
        ours, theirs = check(build, data, rows, cov_type="cluster", cov_kwds={"groups": "firm"})
        close(ours.breusch_pagan("C(k)").statistic, theirs.breusch_pagan("C(k)").statistic)
        with pytest.raises(smh.DataError, match=r"z\.shift\(1\) needs all the rows"):
            smh.ols("y ~ z.shift(1)", rows)


def die_once(log, frame):
    """End the worker's own process, once it holds the results of two other partitions."""
    with log.open("a") as file:
        file.write(f"{os.getpid()}\n")
    if log.read_text().split().count(str(os.getpid())) == 3:
        try:
            log.with_suffix(".died").touch(exist_ok=False)
        except FileExistsError:
            return frame
        os._exit(1)
    return frame


@pytest.mark.slow
def test_a_worker_is_lost_in_mid_fit(client, tmp_path):
    data, log = awkward(1200), tmp_path / "reads"
    rows = dd.from_pandas(data, 12)
    rows = rows.map_partitions(partial(die_once, log), meta=data.iloc[:0])
    with dask.config.set(scheduler=client):
        model = smh.fgls("y ~ x + z", rows, groups="g")
        assert log.with_suffix(".died").exists() and len(log.read_text().split()) > 12
        ours = model.fit("reml", cov_type="HC-FGLS")
    same_results(ours, smh.fgls("y ~ x + z", data, groups="g").fit("reml", cov_type="HC-FGLS"))
