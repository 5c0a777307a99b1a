"""The report's plots, as images to embed in the page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from araco_opt import SumOfSquares, plot
from araco_opt._checks import import_extra
from araco_opt._optimizer.columns import directions_of
from araco_opt._space.reading import column_name
from araco_opt.plot._scales import varies

_MOST_PANELS, _PANEL_INCHES = 24, 2.8
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 84  # in the image, and on the page

Picture = dict[str, Any]  # `name`, then `data` and `width`, or else a `reason` for no image


def pictures_of(result: OptimizeResult) -> dict[str, list[Picture]]:
    """Return the pictures, grouped by section of the report."""
    import_extra("matplotlib", "plots").use("agg")
    whole, panel = partial(_picture, result, None), partial(_picture, result, _PANEL_INCHES)
    keys = [key for key, each in result.variables.items() if varies(each)][:_MOST_PANELS]
    objectives, effects = list(directions_of(result)), []
    for name in objectives or [None]:  # type: ignore[list-item]
        effects += [
            whole("which variables matter", plot.importance, name),
            whole("slices through the answer", plot.slices, None, name),
        ]
    residuals = result.objective.names if isinstance(result.objective, SumOfSquares) else ()
    return {
        "front": [whole("the Pareto front", plot.pareto)] if objectives else [],
        "residuals": [panel(name, plot.residuals, name) for name in residuals],
        "progress": [
            panel("progress by calls", plot.convergence),
            *(panel(name, plot.outputs, name) for name in list(result.subject_to)[:_MOST_PANELS]),
        ],
        "effects": effects,
        "domains": [panel(column_name(key), plot.domain, key) for key in keys],
    }


def _picture(
    result: OptimizeResult, height: float | None, name: str, draw: Callable[..., Any], *options: Any
) -> Picture:
    pyplot, content = import_extra("matplotlib.pyplot", "plots"), io.BytesIO()
    try:
        with warnings.catch_warnings():  # such as for a letter that the font lacks
            warnings.simplefilter("ignore")
            figure = draw(result, *options).figure
            figure.set_figheight(height or figure.get_figheight())
            figure.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    except ValueError as error:  # as when there are too few calls
        return {"name": name, "reason": str(error)}
    finally:
        pyplot.close("all")
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return {"name": name, "data": base64.b64encode(content.getvalue()).decode(), "width": width}
