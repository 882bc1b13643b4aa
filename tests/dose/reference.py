"""R's values for the dose-response tests."""

import json

from tests.support import ROOT

DOSE = json.loads((ROOT / "tests/reference/dose.json").read_text())
