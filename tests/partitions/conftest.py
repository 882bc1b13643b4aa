import dask
import pytest

from tests.partitions.twins import awkward


@pytest.fixture
def data():
    return awkward()


@pytest.fixture(autouse=True)
def _one_thread():
    """Small partitions are quickest without threads. The tests of schedulers choose their own."""
    with dask.config.set(scheduler="sync"):
        yield
