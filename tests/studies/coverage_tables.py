"""The tables of the coverage study, in Markdown. A figure that misses its target is in bold."""

import numpy as np

from tests.studies.designs import DESIGNS

SYMMETRIC_TARGET, SKEWED_TARGET, PREDICTION_TARGET = (93.5, 97.5), (91, 100), (93.5, 97)
ERROR_TARGET = 1.10


def span(shares, target=None):
    ends = np.round([100 * min(shares), 100 * max(shares)], 1)
    return "–".join(
        mark(f"{end:.1f}", target and not target[0] <= end <= target[1]) for end in ends
    )


def mark(text, missed):
    return f"**{text}**" if missed else text


def worst(coverages, digits=1):
    return f"{100 * min(coverages):.{digits}f}"


def width(part, ols):
    return f"{np.mean(np.divide(part['width'], ols['width'])):.2f}"


def error(part, target=np.inf):
    ratio = np.sqrt(np.divide(part["squared error"], part["squared error of OLS"])).max()
    return mark(f"{ratio:.2f}", round(ratio, 2) > target)


def leave_one_out(design, ols, loo, **_):
    target = SKEWED_TARGET if design.errors == "skewed" else SYMMETRIC_TARGET
    return {
        "n": len(design.data),
        "OLS, HC3": span(ols["coverage"]),
        "loo, HC-FGLS": span(loo["coverage"], target),
        "width": width(loo, ols),
        "error": error(loo, ERROR_TARGET),
    }


def two_step(design, ols, twostep, twostep_more, bootstrap, **_):
    return {
        "nonrobust": worst(twostep_more["coverage nonrobust"]),
        "bootstrap": worst(bootstrap["coverage bootstrap"], 0),
        "HC-FGLS": worst(twostep["coverage"]),
        "width": width(twostep, ols),
        "error": error(twostep),
        "note": f"{100 * twostep_more['note']:.0f}",
    }


def restricted_likelihood(design, ols, reml, kenward_roger, **_):
    return {
        "kenward-roger": worst(kenward_roger["coverage kenward-roger"], 0),
        "HC-FGLS": worst(reml["coverage"]),
        "width": width(reml, ols),
        "error": error(reml),
        "note": f"{100 * kenward_roger['note']:.0f}",
    }


def prediction(design, ols_each, twostep_more, loo_more, kenward_roger, **_):
    target = PREDICTION_TARGET if design.right_model and design.errors == "normal" else None
    return {
        "OLS": span(ols_each["prediction nonrobust"]),
        "two-step, nonrobust": span(twostep_more["prediction nonrobust"]),
        "two-step, HC-FGLS": span(twostep_more["prediction HC-FGLS"], target),
        "loo, HC-FGLS": span(loo_more["prediction HC-FGLS"], target),
        "REML, kenward-roger": span(kenward_roger["prediction kenward-roger"]),
    }


def print_table(title, rows):
    print(f"\n{title}\n\n| {' | '.join(rows[0])} |\n|---|{'--:|' * (len(rows[0]) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |")


def print_tables(outcomes):
    """Print the study, given each design's parts by name."""
    pairs = list(zip(DESIGNS, outcomes, strict=True))
    for table in (leave_one_out, two_step, restricted_likelihood, prediction):
        rows = [{"design": design.name, **table(design, **parts)} for design, parts in pairs]
        print_table(table.__name__, rows)
    print("\nFits that were refused or did not converge:")
    for design, parts in pairs:
        for name, part in parts.items():
            if part["failed"]:
                print(f"{design.name}, {name}: {part['failed']} of {part['samples']}")
    seconds = sum(part["seconds"] for parts in outcomes for part in parts.values())
    print(f"\nProcessor time: {seconds / 60:.0f} minutes")
