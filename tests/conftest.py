import dask
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, R


@pytest.fixture(autouse=True)
def _one_thread():
    """Small partitions are quickest without threads. The tests of schedulers choose their own."""
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def edu():
    return smh.datasets.education()


@pytest.fixture
def no_ak(edu):
    return edu[edu.State != "AK"].copy()


@pytest.fixture
def regional(no_ak):
    return smh.fgls(EDU, no_ak, groups="Region").fit()


@pytest.fixture
def by_hand(no_ak):
    """The textbook's two steps, in statsmodels alone."""
    squares = (smf.ols(EDU, no_ak).fit().resid ** 2).groupby(no_ak.Region)
    weights = (squares.transform("size") - 1) / squares.transform("sum")
    return smf.wls(EDU, no_ak, weights=weights).fit()


@pytest.fixture
def sim():
    """Simulated in make_reference.R: y's sd is 0.6 x1 / sqrt(w), and g has three levels."""
    return pd.DataFrame(R["sim"])
