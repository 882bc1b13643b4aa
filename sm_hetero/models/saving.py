"""
Pickling of models and results, through the versioned file format.

Saved files call ``restore`` by its full name, so it must stay in this module.
"""

from __future__ import annotations

import copyreg
import pickle
import warnings
from contextlib import suppress
from inspect import isfunction
from pathlib import Path
from typing import Any

import numpy as np

from sm_hetero.design.sample import Sample
from sm_hetero.errors import HeteroError, listing, warn
from sm_hetero.models.file_format import VERSION, Packer, Unpacker, upgrade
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
    return restore, (VERSION, Packer()(state))


def restore(version: int, stored: Any) -> Any:
    """Rebuild a model, or results, from what was stored. Nothing is estimated again."""
    state = Unpacker()(upgrade(version, stored))
    model = _MODELS[state["kind"]]._of(state["source"], state["function"])
    if "fit" not in state:
        return model
    _warn_of_changed_functions(state["fit"].sample)
    results = model._results_class(
        model._solved_as(state["fit"], state["nobs"]),
        state["fit"],
        state["covariance"],
        state["keywords"],
        state["remains"],
    )
    return ResultsWrapper(results) if state["wrapped"] else results


def _warn_of_changed_functions(sample: Sample) -> None:
    """Check the user's functions, which are saved only by name, against the stored matrix."""
    factors = sample.recipe.factors.values() if sample.recipe and len(sample) else ()
    names = [n for f in factors for n, value in f.expression.scope.items() if isfunction(value)]
    if not names or sample.recipe is None:
        return
    with warnings.catch_warnings(), suppress(HeteroError):
        warnings.simplefilter("ignore")
        if np.allclose(sample.recipe.matrix(sample.table), sample.x, rtol=1e-9, atol=0):
            return
    warn(
        f"The formula no longer gives the values that were fitted: has {listing(names)} changed? "
        "The results stand, but predictions at new rows may be wrong."
    )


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
