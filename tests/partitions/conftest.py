import pytest

from tests.partitions.twins import awkward


@pytest.fixture
def data():
    return awkward()
