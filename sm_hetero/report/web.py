"""The report as HTML. It takes its colours from the page around it, so suits light and dark."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any

from sm_hetero.design.grouping import Grouping
from sm_hetero.diagnostics.view import View
from sm_hetero.display import Block
from sm_hetero.plots import canvas
from sm_hetero.plots.effects import plot_influence
from sm_hetero.plots.residuals import plot_qq, plot_residuals, plot_variance
from sm_hetero.report.calls import Finding

_STYLE = """
.smh { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; }
.smh h2 { font-size: 1.35em; margin: 0; overflow-wrap: anywhere; }
.smh p { margin: .3em 0; }
.smh .smh-quiet { opacity: .75; }
.smh section { border-left: 4px solid #D55E00; margin: 1.1em 0; padding: 0 0 0 1em; }
.smh section.smh-clear { border-color: #009E73; }
.smh h3 { font-size: 1.05em; margin: 0; }
.smh pre { background: #8882; color: inherit; border-radius: 4px; margin: .4em 0;
  padding: .5em .7em; white-space: pre-wrap; overflow-wrap: anywhere; font-size: .87em; }
.smh .smh-figures { display: grid; gap: .7em; margin: 1.4em 0;
  grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); }
.smh img { width: 100%; border-radius: 4px; }
.smh table { border-collapse: collapse; margin: 1.3em 0; min-width: min(36rem, 100%);
  font-variant-numeric: tabular-nums; }
.smh caption { caption-side: top; color: inherit; font-weight: 600; text-align: left; }
.smh th, .smh td { border-bottom: 1px solid #8885; padding: .2em .7em; text-align: right; }
.smh tr > :first-child { padding-left: 0; text-align: left; }
"""


def figures(view: View, rows: View, groups: Grouping | None) -> str:
    """Draw the report's figures as inline images, or say how to get them."""
    plots: dict[str, Callable[..., Any]] = {"Residuals against fitted values": plot_residuals}
    if groups is not None:
        plots[f"Residuals by {groups.name}"] = partial(plot_residuals, groups=groups)
    else:
        plots["Raw residuals and their fitted spread"] = plot_variance
    plots |= {"Residuals against leverage": plot_influence, "Normal Q-Q plot": plot_qq}
    try:
        new_figure = canvas.matplotlib_part("figure").Figure
    except canvas.MissingExtraError as error:
        return f'<p class="smh-quiet">{escape(str(error))}</p>'
    images = []
    for description, plot in plots.items():
        figure, file = new_figure(figsize=(5.2, 3.6), layout="constrained"), io.BytesIO()
        plot(rows if plot is plot_influence else view, ax=figure.subplots())
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
        source = base64.b64encode(file.getvalue()).decode()
        images.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{source}">')
    return f'<div class="smh-figures">{"".join(images)}</div>'


def fragment(
    text: tuple[str, str, str, str],
    findings: Sequence[Finding],
    checked: Sequence[str],
    images: str,
    blocks: Sequence[Block],
    notes: Sequence[str],
) -> str:
    """Assemble the report; ``text`` is its title, subtitle, all-clear and heading of the checks."""
    title, subtitle, all_clear, checked_title = map(escape, text)
    sections = [
        f"<section><h3>{place}. {escape(finding.title)}</h3><p>{escape(finding.evidence)}</p>"
        f"<pre>{escape(finding.call, quote=False)}</pre></section>"
        for place, finding in enumerate(findings, 1)
    ]
    parts = [
        f'<style>{_STYLE}</style><div class="smh tex2jax_ignore mathjax_ignore">',
        f'<h2>{title}</h2><p class="smh-quiet">{subtitle}</p>',
        *(sections or [f'<section class="smh-clear"><p>{all_clear}</p></section>']),
        f"<h3>{checked_title}</h3><ul>",
        *(f"<li>{escape(line)}</li>" for line in checked),
        "</ul>",
        images,
        *(block.table().as_html() for block in blocks),
        *(f'<p class="smh-quiet">{escape(note)}</p>' for note in notes),
    ]
    return "\n".join([*parts, "</div>"])


def page(title: str, body: str) -> str:
    """Make a fragment a document of its own."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta name="color-scheme" content="light dark"><title>{escape(title)}</title></head>\n'
        f'<body style="max-width: 60rem; margin: 2rem auto; padding: 0 1rem">\n{body}\n'
        "</body></html>\n"
    )
