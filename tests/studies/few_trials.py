"""
The bias of an LD90 by least squares and by maximum likelihood, against the trials in a row.

    python -m tests.studies.few_trials
"""

import warnings

import numpy as np
from scipy.special import expit

import sm_hetero as smh

DOSES = 2.0 ** np.arange(-1, 6)
CHANCES = expit(2 * np.log(DOSES / 4))  # so the LD50 is 4 and the LD90 is 12


def median_ld90s(trials, samples):
    """Return the medians by each method, over the samples that both can fit."""
    rng, found = np.random.default_rng(trials), []
    while len(found) < samples:
        data = {"dose": DOSES, "dead": rng.binomial(trials, CHANCES)}
        model = smh.dose_response("dead ~ np.log(dose)", data, trials=trials)
        try:
            found.append([model.fit(m).effective_dose(0.9).estimate[0.9] for m in ("wls", "ml")])
        except smh.EstimationError:
            continue
    return np.median(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", smh.HeteroWarning)
    print('| trials a row | `"wls"` | `"ml"` |\n|--:|--:|--:|')
    for trials in (5, 10, 20, 40):
        print("| {} | {:.1f} | {:.1f} |".format(trials, *median_ld90s(trials, samples=1000)))
