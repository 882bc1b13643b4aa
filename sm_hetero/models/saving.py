"""
Pickling of models and results, through the versioned file format.

Saved files call ``restore`` by its full name, so it must stay in this module.
"""

from __future__ import annotations

import copyreg
import pickle
from pathlib import Path
from typing import Any

from sm_hetero.errors import HeteroError
from sm_hetero.models.changed_functions import warn_of_changed_functions
from sm_hetero.models.file_format import VERSION, pack, unpack
from sm_hetero.models.linear import FGLS, OLS, WLS, LinearModel
from sm_hetero.models.statsmodels_compat import ResultsWrapper, unwrap

_MODELS: dict[str, type[LinearModel]] = {"OLS": OLS, "WLS": WLS, "FGLS": FGLS}


def _reduce(thing: Any) -> tuple[Any, ...]:
    model = thing if isinstance(thing, LinearModel) else thing.model
    state = {"kind": model._kind, "source": model._source, "function": model._function}
    if model is not thing:
        results = unwrap(thing)
        state |= {
            "fit": results._solved,
            "nobs": int(results.nobs),
            "covariance": results._covariance,
            "keywords": results.cov_kwds,
            "remains": results._remains,
            "wrapped": results is not thing,
        }
    return restore, (VERSION, pack(state))


def restore(version: int, stored: Any) -> Any:
    """Rebuild a model, or results, from what was stored. Nothing is estimated again."""
    state = unpack(version, stored)
    model = _MODELS[state["kind"]]._of(state["source"], state["function"])
    if "fit" not in state:
        return model
    warn_of_changed_functions(state["fit"])
    results = model._results_class(
        model._solved_as(state["fit"], state["nobs"]),
        state["fit"],
        state["covariance"],
        state["keywords"],
        state["remains"],
    )
    return ResultsWrapper(results) if state["wrapped"] else results


def load(fname: Any) -> Any:
    """
    Open results that ``save`` wrote, in this release or an earlier one.

    The file is a pickle, which can run code: open only files that you trust.

    Parameters
    ----------
    fname : str, path or binary file
        The file.

    Returns
    -------
    RegressionResults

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
    if not isinstance(results, ResultsWrapper):
        raise HeteroError(complaint)
    return results


for _model in _MODELS.values():
    copyreg.pickle(_model, _reduce)
    copyreg.pickle(_model._results_class, _reduce)
copyreg.pickle(ResultsWrapper, _reduce)
