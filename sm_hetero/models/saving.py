"""
Pickling and copying of models and results. A pickle goes through the versioned file format.

Saved files call ``restore`` by its full name, so it must stay in this module.
"""

from __future__ import annotations

import pickle
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import IO, Any

from sm_hetero.arguments import checked
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import IN_MEMORY
from sm_hetero.models.changed_functions import warn_of_changed_functions
from sm_hetero.models.file_format import VERSION, pack, unpack
from sm_hetero.models.linear import FGLS, OLS, WLS, LinearModel
from sm_hetero.models.results import WLSResults
from sm_hetero.models.statsmodels_compat import notes_on, unwrap, wrap
from sm_hetero.partitions.row_source import Partitions

_MODELS: dict[str, type[LinearModel]] = {"OLS": OLS, "WLS": WLS, "FGLS": FGLS}


def _state_of(thing: Any) -> dict[str, Any]:
    """Return all that a model, or results, can be built again from."""
    model = thing if isinstance(thing, LinearModel) else thing.model
    state = {
        "kind": model._kind,
        "source": model._source,
        "function": model._function,
        "rows": model._rows,
        "names": (list(model.data.param_names), model.endog_names),
        "attributes": model._additions(_MODELS[model._kind]._of(model._source)),
    }
    if type(model) is not _MODELS[model._kind]:
        state["subclass"] = {type(model).__name__: type(model)}  # stored under its own name
    if model is thing:
        return state
    results = unwrap(thing)
    return state | {
        "fit": results._solved,
        "nobs": int(results.nobs),
        "covariance": results._covariance,
        "keywords": dict(results.cov_kwds),
        "remains": None if len(results._solved.sample) else results._summary_tests(),
        "wrapped": results is not thing,
        "notes": {} if results is thing else notes_on(thing),
    }


def _stored(thing: Any) -> Any:
    """Return what a file holds: the rows, or else what results keep of them."""
    state = _state_of(thing)
    if isinstance(state.pop("rows"), Partitions) and "fit" not in state:
        raise HeteroError("A model of a Dask DataFrame cannot be saved. Save what fit() returns.")
    return pack(state, thing._predictor.refit if state.get("remains") else None)


def _build(state: dict[str, Any]) -> Any:
    """Make a model, or results, from their state. Nothing is estimated again."""
    model_class = _MODELS[state["kind"]]
    for subclass in state.get("subclass", {}).values():
        model_class = subclass or model_class  # None if its definition was not found
    model = model_class._of(state["source"], state["function"], state.get("rows", IN_MEMORY))
    vars(model).update(state.get("attributes", {}))
    if "names" in state:
        model.data.xnames, model.data.ynames = state["names"]
    if "fit" not in state:
        return model
    results = model._results_class(
        model._solved_as(state["fit"]),
        state["fit"],
        state["covariance"],
        state["keywords"],
    )
    if state["remains"]:
        results._coefficient_df, results._overall_or_reason, *further = state["remains"]
        results._moved_note, results._variance_sandwich = further
    if state["wrapped"]:
        results = wrap(results)
        vars(results).update(state.get("notes", {}))
    return results


def restore(version: int, stored: Any) -> Any:
    """Rebuild a model, or results, from what was stored."""
    state = unpack(version, stored)
    if "fit" in state:
        warn_of_changed_functions(state["fit"])
    return _build(state)


@checked
def load(fname: str | PathLike[str] | IO[bytes]) -> WLSResults:
    """
    Open results that ``save`` wrote, in this release or an earlier one.

    The file is a pickle, which can run code: open only files that you trust.

    Parameters
    ----------
    fname : str, path or binary file
        The file.

    Returns
    -------
    OLSResults, WLSResults or FGLSResults

    Examples
    --------
    >>> import io
    >>> import sm_hetero as smh
    >>> file = io.BytesIO()
    >>> smh.fgls("Y ~ X1", smh.datasets.education(), groups="Region").fit().save(file)
    >>> smh.load(io.BytesIO(file.getvalue()))
    <FGLS results of 'Y ~ X1' on 50 rows; see .summary()>
    """
    payload = fname.read() if hasattr(fname, "read") else Path(fname).read_bytes()
    complaint = f"{fname} does not hold results that sm_hetero saved, or it is cut short."
    try:
        results = pickle.loads(payload)
    except HeteroError:
        raise
    except (pickle.UnpicklingError, EOFError, ValueError, LookupError) as error:
        raise HeteroError(complaint) from error
    if not isinstance(results, WLSResults):
        raise HeteroError(complaint)
    return wrap(results) if unwrap(results) is results else results


# The classes cannot import this module, which needs them all. Subclasses inherit the methods.
_PROTOCOL = {
    "__reduce_ex__": lambda self, protocol: (restore, (VERSION, _stored(self))),
    "__copy__": lambda self: _build(_state_of(self)),
    "__deepcopy__": lambda self, memo: _build(deepcopy(_state_of(self), memo)),
}
for _class in (LinearModel, WLSResults):
    for _name, _method in _PROTOCOL.items():
        setattr(_class, _name, _method)
