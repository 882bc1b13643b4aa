"""Correlated errors, beside mmrm and nlme, and at a million rows."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_hetero as smh
from tests.benchmarks.jobs import Job, Peer, estimates, formula, simulate
from tests.support import BOOK_DATA


def trial(name, response, terms):
    """A trial's complete rows, with the subject and the visit as numbers, as R is given them."""
    data = pd.read_csv(BOOK_DATA / f"{name}.csv").dropna(subset=response)
    codes = {"id": "USUBJID", "t": "AVISIT", "arm": "ARMCD", "race": "RACE"} | terms
    numbers = {new: data[old] for new, old in codes.items()}
    numbers = {
        k: v if v.dtype.kind == "f" else pd.factorize(v, sort=True)[0] for k, v in numbers.items()
    }
    return pd.DataFrame(numbers).assign(y=data[response].to_numpy()).reset_index(drop=True)


def unstructured(data, **options):
    errors = {"groups": "t", "correlation": smh.Unstructured("id", "t")}
    res = smh.fgls("y ~ base + C(race) + arm*C(t)", data, **errors).fit(**options)
    return [res.llf_reml, res.params["base"], res.bse["base"]]


def with_kenward_roger(data):
    return unstructured(data, cov_type="kenward-roger", cov_kwds={"information": "observed"})


def python_gls(data):
    from python_gls import GLS
    from python_gls.correlation import CorSymm
    from python_gls.variance import VarIdent

    errors = {"correlation": CorSymm(), "variance": VarIdent("t"), "groups": "id"}
    return GLS.from_formula("y ~ base + C(race) + arm*C(t)", data=data, **errors).fit().params


def panel(subjects, times):
    data = simulate(subjects * times, 10)
    id_, t = np.divmod(np.arange(len(data)), times)
    shocks = np.random.default_rng(1).standard_normal((subjects, times))
    g = (id_ if subjects > 1 else t) % 5
    errors = (1 + g) * lfilter([1], [1, -0.6], shocks).ravel()
    return data.assign(id=id_, t=t, g=g, y=1 + 0.3 * data.filter(like="x").sum(axis=1) + errors)


def five_variances(data, correlation=None):
    correlation = correlation or smh.AR1("id", "t")
    return estimates(smh.fgls(formula(data), data, groups="g", correlation=correlation).fit())


# Each is timed at a tenth of its size too, and its memory is traced.
LARGE = {
    "AR(1), 50,000 subjects x 20 times": (five_variances, (5_000, 20), (50_000, 20)),
    "AR(1), one series of 1,000,000": (five_variances, (1, 100_000), (1, 1_000_000)),
    "exchangeable, 20 clusters of 50,000": (
        partial(five_variances, correlation=smh.Exchangeable("id")),
        (20, 5_000),
        (20, 50_000),
    ),
}

JOBS = [
    Job(
        "correlated: AR(1), five variances, 5,000 subjects x 20 times x 10",
        partial(panel, 5_000, 20),
        five_variances,
        [Peer("`nlme::gls`", "ar1", needs="nlme", target=50, rtol=1e-5)],
    )
]
if (BOOK_DATA / "mmrm_bcva.csv").exists():
    bcva = partial(trial, "mmrm_bcva", "BCVA_CHG", {"base": "BCVA_BL"})
    mmrm = partial(Peer, "mmrm", needs="mmrm", rtol=1e-3)  # its optimizer stops early
    JOBS += [
        Job("correlated: unstructured, BCVA trial", bcva, unstructured, [mmrm("mmrm", target=20)]),
        Job(
            "correlated: the same with Kenward-Roger",
            bcva,
            with_kenward_roger,
            [mmrm("mmrm_kenward_roger", target=30)],
        ),
        Job(
            "correlated: unstructured, FEV1 trial",
            partial(trial, "mmrm_fev", "FEV1", {"base": "SEX"}),
            unstructured,
            [
                mmrm("mmrm", target=1),
                Peer("`nlme::gls`", "unstructured", needs="nlme", target=1, rtol=1e-4),
                Peer("python-gls, answer not compared", python_gls, 1, "python_gls", rtol=None),
            ],
        ),
    ]
