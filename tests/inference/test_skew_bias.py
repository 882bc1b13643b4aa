import numpy as np
import pytest

import sm_hetero as smh
from tests.studies.designs import ERRORS, grouped

ROWS = grouped(40, 5)


def fit_to(noise, method="twostep", **options):
    x = ROWS[["x1", "x2"]].assign(const=1.0)
    return smh.FGLS(ROWS.sd * noise, x, **(options or {"groups": ROWS.g})).fit(method)


def note_of(res):
    return next((note for note in res.summary().extra_txt.splitlines() if "skewed" in note), "")


@pytest.mark.parametrize(
    ("errors", "least", "most"), [("skewed", 0.8, 1), ("normal", 0, 0.1), ("t", 0, 0.1)]
)
def test_the_note_appears_under_skew_and_not_under_symmetry(errors, least, most):
    rng = np.random.default_rng(0)
    noted = [bool(note_of(fit_to(ERRORS[errors](rng, 200)))) for _ in range(30)]
    assert least <= np.mean(noted) <= most


@pytest.mark.parametrize(("sign", "word"), [(1, "too low"), (-1, "too high")])
def test_the_note_gives_the_direction_of_the_bias(sign, word):
    res = fit_to(sign * ERRORS["skewed"](np.random.default_rng(1), 200))
    assert sign * res.tvalues["const"] < -2  # the true intercept is 0
    assert word in note_of(res)
    assert "'loo'" in note_of(res)


def test_skew_alone_is_no_reason_for_the_note():
    noise = ERRORS["skewed"](np.random.default_rng(1), 200)
    assert not note_of(fit_to(noise, groups=ROWS.g < 20))
    assert not note_of(fit_to(noise, variance=smh.Power(ROWS.sd, exponent=2)))
    assert not note_of(smh.OLS(noise, np.ones(200)).fit())
    assert not note_of(fit_to(noise, "loo"))
