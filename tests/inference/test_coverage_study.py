"""The main study reaches into the package, so each of its parts is tried on a few samples."""

import pytest

from tests.studies.coverage import PARTS
from tests.studies.designs import DESIGNS


@pytest.mark.parametrize("part", PARTS)
def test_every_part_fits_its_samples(part):
    found, failed = PARTS[part][0](DESIGNS[0], 3)
    assert not failed and found and all(len(values) == 3 for values in found.values())
