"""
A correlation and a whitener as the dicts that a saved file holds, and back.

The keys are part of the file format, so a field that is renamed must keep its old key.
"""

from __future__ import annotations

from sm_hetero.correlation.ar1 import AR1
from sm_hetero.correlation.base import CorrelationModel, Parameters
from sm_hetero.correlation.by_visit import Toeplitz, Unstructured
from sm_hetero.correlation.estimate import CorrelationFit
from sm_hetero.correlation.exchangeable import Exchangeable
from sm_hetero.correlation.whitener import Correlated
from sm_hetero.design.records import Codec, Record, by_keys
from sm_hetero.design.sample import Sample
from sm_hetero.linalg.whitener import Weights, Whitener

STRUCTURES = {kind.__name__: kind for kind in (AR1, Exchangeable, Toeplitz, Unstructured)}
_PARAMETERS = by_keys(Parameters, "labels lower upper size step")
_ESTIMATE = by_keys(CorrelationFit, "position likelihood_ratio se")
# One record holds the keys of both.
CORRELATION = Codec(
    lambda found: _PARAMETERS.write(found.parameters) | _ESTIMATE.write(found),
    lambda record: _ESTIMATE.read(record, parameters=_PARAMETERS.read(record)),
)


def write_whitener(whitener: Whitener) -> Record:
    """Return a whitener's entries in the record of its fit."""
    if not isinstance(whitener, Correlated):
        return {"weights": whitener.precisions, "is_absolute": whitener.is_absolute}
    # Without the key "weights", a release that knows no correlation cannot misread the file.
    return {"weights_before": whitener.before.values, "weights_after": whitener.found}


def read_whitener(record: Record, sample: Sample, found: CorrelationFit | None) -> Whitener:
    """Rebuild a whitener from the record of its fit."""
    if "weights" in record:
        return Weights(record["weights"], record.get("is_absolute", False))
    assert sample.subjects and found
    root = CorrelationModel(sample.subjects).root(found.position)
    return Correlated.reweighted(Weights(record["weights_before"]), root, record["weights_after"])
