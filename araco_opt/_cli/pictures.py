"""The report's plots, as images to embed in the page."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from araco_opt import SumOfSquares, plot
from araco_opt._checks import import_extra
from araco_opt._report.fields import directions_of
from araco_opt._report.summary import Summary
from araco_opt._space.reading import column_name
from araco_opt.plot._clock import CALLS
from araco_opt.plot._progress import each_result
from araco_opt.plot._scales import varies
from araco_opt.plot._sources import escaped

_MOST_PANELS, _PANEL_INCHES = 24, 2.8
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 84  # in the image, and on the page

Picture = dict[str, Any]  # `name`, then `data` and `width`, or else a `reason` for no image


def pictures_of(summary: Summary, constraints: Any) -> dict[str, list[Picture]]:
    """Return the pictures, grouped by section."""
    import_extra("matplotlib", "plots").use("agg")
    result, objective = summary.result, summary.objective_name()
    whole, panel = (partial(_picture, summary, height) for height in (None, _PANEL_INCHES))
    keys = [key for key, each in result["variables"].items() if varies(each)][:_MOST_PANELS]
    objectives, effects = list(directions_of(result)), []
    shown: list[str | None] = [*objectives] or [None]  # None stands for the only objective
    for name in shown:
        effects += [
            whole(
                "which variables matter", partial(plot.importance, constraints=constraints), name
            ),
            whole(
                "slices through the answer",
                partial(plot.slices, constraints=constraints),
                None,
                name,
            ),
        ]
    residuals = result["objective"].names if isinstance(result["objective"], SumOfSquares) else ()
    return {
        "front": [whole("the Pareto front", plot.pareto)] if objectives else [],
        "residuals": [panel(name, plot.residuals, name) for name in residuals],
        "progress": [
            *(panel("each result", each_result, name, name or objective) for name in shown),
            *(panel(name, plot.outputs, name) for name in [*result["subject_to"]][:_MOST_PANELS]),
        ],
        "effects": effects,
        "domains": [panel(column_name(key), plot.domain, key) for key in keys],
    }


def _picture(
    summary: Summary, height: float | None, name: str, draw: Callable[..., Any], *options: Any
) -> Picture:
    pyplot, content = import_extra("matplotlib.pyplot", "plots"), io.BytesIO()
    try:
        with warnings.catch_warnings():  # such as for a letter that the font lacks
            warnings.simplefilter("ignore")
            figure = draw(summary.result, *options).figure
            _relabel(figure.axes, summary.units)
            figure.set_figheight(height or figure.get_figheight())
            figure.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    except ValueError as error:  # as when there are too few calls
        return {"name": name, "reason": str(error)}
    finally:
        pyplot.close("all")
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return {"name": name, "data": base64.b64encode(content.getvalue()).decode(), "width": width}


def _relabel(panels: list[Any], units: Mapping[str, str]) -> None:
    """Add units to the axis labels, as in "mass [kg] (min)", and reword the axis of calls."""
    for ax in panels:
        _relabel(ax.child_axes, units)
        if ax.get_xlabel() == CALLS:  # which may have been trials by hand
            ax.set_xlabel("number of the result")
        for label in (ax.xaxis.label, ax.yaxis.label):
            for name, unit in units.items():
                pattern = rf"({re.escape(escaped(name))})( \((?:min|max)\)|\n.*)?"
                if found := re.fullmatch(pattern, label.get_text()):
                    label.set_text(f"{found[1]} [{escaped(unit)}]{found[2] or ''}")
