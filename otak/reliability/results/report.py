"""A result as one HTML page for a calculation note. It loads nothing, and every name and message in it is escaped."""

from __future__ import annotations

import base64
import io
import platform
from collections.abc import Iterable, Sequence
from html import escape
from importlib import metadata
from typing import Any

import numpy as np
import openturns as ot
import scipy

from otak._arguments import import_extra
from otak.learning.analysis import Analysis
from otak.reliability.results.outcome import Outcome

Rows = Sequence[tuple[str, str]]

_MOST_ROWS = 200  # of failed runs; the result itself has them all

_SETTINGS = {
    "max_time": "Time allowed (s)",
    "initial_size": "Initial design",
    "batch_size": "Batch size",
    "learning_function": "Learning function",
    "surrogate": "Surrogate",
    "executor": "Executor",
    "evaluation_time": "Time allowed for a run (s)",
    "asynchronous": "Asynchronous",
    "infinite_outputs": "Infinite outputs are valid",
    "least_u": "Classical stop, least U",
    "sample_size": "Population",
    "level_size": "Points a level",
    "level_probability": "Probability of a level",
    "proposal_width": "Proposal width",
    "form_solver": "FORM solver",
    "smallest_probability": "Smallest probability",
    "failure_costs": "Costs of failure",
}

_LIMITS = (
    "The interval covers the error of the surrogate, that of sampling on it, and what failed runs leave undecided. "
    "It takes the model and the distribution of its inputs as exact.",
    "A failure mode that left no trace in the runs can be missed, and so can a safe pocket within the failure domain. "
    "That is likelier with many inputs. The algorithm's verify method gives an independent check.",
)

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #111; }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: .25em .8em .25em 0; border-bottom: 1px solid #eee; }
th { width: 28%; } th, td { overflow-wrap: anywhere; white-space: pre-wrap; }
img { width: 49%; min-width: 22em; break-inside: avoid; }
.warning { border-left: 4px solid #D55E00; padding: .4em .8em; background: #fdf0e8; }
"""


def provenance(analysis: Analysis, budget: int, tolerance: float, variation: float) -> tuple[tuple[str, str], ...]:
    """Return the settings, the seed and the versions, as a result keeps them."""
    given = analysis.settings.given()
    rows: list[tuple[str, Any]] = [
        ("Cap on calls", budget),
        ("Surrogate tolerance", tolerance),
        ("Sampling coefficient of variation", variation),
    ]
    rows += [(label, _written(given[name])) for name, label in _SETTINGS.items() if name in given]
    versions = {"otak": _version(), "OpenTURNS": ot.__version__, "NumPy": np.__version__, "SciPy": scipy.__version__}
    rows += [
        ("Seed, drawn from OpenTURNS' generator", analysis.seed),
        *versions.items(),
        ("Python", platform.python_version()),
    ]
    return tuple((label, str(value)) for label, value in rows)


def page(outcome: Outcome, problem: Rows, summary: Rows, graphs: Iterable[Any]) -> str:
    """Return the page, from the rows that describe the ``problem`` and that sum the result up."""
    title = f"{outcome.method} result"
    verdict = f"The analysis has {'' if outcome.converged else 'NOT '}converged: {outcome.reason}."
    points = (
        ", ".join(f"{name} = {value:.8g}" for name, value in zip(outcome.input_names, x, strict=True))
        for x in outcome.X[outcome.crashed]
    )
    failures = list(zip(outcome.failure_reasons, points, strict=True))
    sections = {
        "Problem": table(problem),
        "Result": table(summary),
        "Convergence and its limits": _paragraph(verdict, not outcome.converged) + "".join(map(_paragraph, _LIMITS)),
        "Drawings": "".join(map(_image, graphs)) or _paragraph("There is nothing to draw."),
        "Failed runs": _paragraph(f"{len(failures)} of {len(outcome.X)} runs failed.") + table(failures[:_MOST_ROWS]),
        "Settings, seed and versions": table(outcome.provenance) or _paragraph("This result did not record them."),
    }
    body = "".join(f"<h2>{heading}</h2>\n{content}\n" for heading, content in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n<link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}</body>\n</html>\n"
    )


def table(rows: Rows) -> str:
    cell = 'style="text-align:left"'  # a notebook has no style sheet of ours
    lines = "".join(f"<tr><th {cell}>{escape(key)}</th><td {cell}>{escape(value)}</td></tr>\n" for key, value in rows)
    return lines and f"<table>\n{lines}</table>"


def _paragraph(text: str, is_warning: bool = False) -> str:
    opening = '<p class="warning">' if is_warning else "<p>"
    return f"{opening}{escape(text)}</p>\n"


def _image(graph: Any) -> str:
    """Render a graph. As an image, whatever names it holds cannot become a part of the page."""
    matplotlib, buffer = import_extra("matplotlib", "Matplotlib", "report"), io.BytesIO()
    figure = import_extra("matplotlib.figure", "Matplotlib", "report").Figure(figsize=(6.4, 4.4))
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}):
        import_extra("openturns.viewer", "Matplotlib", "report").View(graph, figure=figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_major_formatter("{x:.0e}")  # the usual labels are mathematical text
            axis.set_minor_formatter("")
        figure.savefig(buffer, format="svg", bbox_inches="tight", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{escape(graph.getTitle())}" src="{source}">\n'


def _written(value: Any) -> Any:
    """Keep a number, and name the class of an object: its own text may be long, or hold an address."""
    return value if isinstance(value, bool | int | float | tuple) else type(value).__name__


def _version() -> str:
    try:
        return metadata.version("otak")
    except metadata.PackageNotFoundError:
        return "not installed"
