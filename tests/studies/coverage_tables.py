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


def worst(part, name):
    return f"{100 * min(part[f'coverage {name}']):.1f}"


def width(part, name, ols):
    return f"{np.mean(np.divide(part[f'width {name}'], ols['width HC3'])):.2f}"


def error(part, target=np.inf):
    ratio = np.sqrt(np.divide(part["squared error"], part["squared error of OLS"])).max()
    return mark(f"{ratio:.2f}", round(ratio, 2) > target)


def leave_one_out(design, ols, loo, **_):
    target = SKEWED_TARGET if design.errors == "skewed" else SYMMETRIC_TARGET
    return {
        "n": len(design.data),
        "OLS, HC3": span(ols["coverage HC3"]),
        "loo, HC-FGLS": span(loo["coverage HC-FGLS"], target),
        "width": width(loo, "HC-FGLS", ols),
        "error": error(loo, ERROR_TARGET),
    }


def two_step(design, ols, twostep, bootstrap, **_):
    return {
        **{name: worst(twostep, name) for name in ("nonrobust", "HC3", "HC-FGLS")},
        "bootstrap": worst(bootstrap, "bootstrap"),
        "width": width(twostep, "HC-FGLS", ols),
        "error": error(twostep),
        "note": f"{100 * twostep['note']:.0f}",
    }


def restricted_likelihood(design, ols, reml, **_):
    return {
        **{name: worst(reml, name) for name in ("HC-FGLS", "kenward-roger")},
        "width": width(reml, "kenward-roger", ols),
        "error": error(reml),
        "note": f"{100 * reml['note']:.0f}",
    }


def prediction(design, ols, twostep, loo, reml, **_):
    target = PREDICTION_TARGET if design.right_model and design.errors == "normal" else None
    return {
        "OLS": span(ols["prediction nonrobust"]),
        "two-step, nonrobust": span(twostep["prediction nonrobust"]),
        "two-step, HC-FGLS": span(twostep["prediction HC-FGLS"], target),
        "loo, HC-FGLS": span(loo["prediction HC-FGLS"], target),
        "REML, kenward-roger": span(reml["prediction kenward-roger"]),
    }


def print_tables(outcomes):
    """Print the study, given each design's parts by name."""
    pairs = list(zip(DESIGNS, outcomes, strict=True))
    for table in (leave_one_out, two_step, restricted_likelihood, prediction):
        rows = [{"design": design.name, **table(design, **parts)} for design, parts in pairs]
        print(
            f"\n{table.__name__}\n\n| {' | '.join(rows[0])} |\n|---|{'--:|' * (len(rows[0]) - 1)}"
        )
        for row in rows:
            print(f"| {' | '.join(map(str, row.values()))} |")
    print("\nFits that were refused or did not converge:")
    for design, parts in pairs:
        for name, part in parts.items():
            if part["failed"]:
                print(f"{design.name}, {name}: {part['failed']} of {part['samples']}")
    seconds = sum(part["seconds"] for parts in outcomes for part in parts.values())
    print(f"\nProcessor time: {seconds / 60:.0f} minutes")
