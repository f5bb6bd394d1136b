"""The figure of a TTI model's parameters."""

from collections.abc import Sequence

import numpy as np

from jaxtomo.model.anisotropy import TTI
from jaxtomo.model.medium import Model
from jaxtomo.report.models import draw_section, section_height
from jaxtomo.report.page import Plot, canvas, plot

LABELS = {
    "vp0": "vp0 (m/s)",
    "vnmo": "Vnmo (m/s)",
    "vhor": "Vhor (m/s)",
    "epsilon": "ε (ratio)",
    "delta": "δ (ratio)",
    "tilt": "Tilt (degrees)",
}


def _values(model: Model, name: str) -> Model:
    medium = model.medium if isinstance(model.medium, TTI) else TTI(model.medium, 0 * model.medium, 0 * model.medium)
    field = 0 * medium.vp0 if getattr(medium, name) is None else getattr(medium, name)
    return model._replace(medium=np.degrees(field) if name == "tilt" else field)


def parameters_plot(model: Model, start: Model, truth: Model | None, inverted: Sequence[str]) -> Plot:
    """Each parameter, beside the truth of a synthetic run or else its change from the start."""
    shown = {"vp0", "epsilon", "delta", *inverted, *(["tilt"] if np.any(model.medium.tilt) else [])}
    names = [name for name in LABELS if name in shown]
    figure = canvas(len(names) * (0.45 * section_height(model.grid) + 0.6))
    for (left, right), name in zip(figure.subplots(len(names), 2), names, strict=True):
        result, label = _values(model, name), LABELS[name]
        other = _values(start if truth is None else truth, name)
        if truth is None:
            change = result._replace(medium=result.medium - other.medium)
            limit = max(np.nanmax(abs(change.masked())), 1e-3)
            draw_section(left, result, label, _limits(result))
            draw_section(right, change, label, (-limit, limit), "RdBu_r")
        else:
            for axes, field in ((left, result), (right, other)):
                draw_section(axes, field, label, _limits(other, result))
        left.set_title(f"{label.split()[0]}: result", fontsize="medium")
        right.set_title("Change from the start" if truth is None else "True", fontsize="medium")
    return plot("parameters", "Anisotropic parameters", f"Inverted: {', '.join(inverted)}.", figure)


def _limits(*models: Model) -> tuple[float, float]:
    low, high = np.nanpercentile(np.concatenate([model.masked().ravel() for model in models]), (0.1, 99.9))
    least = 0.01 * max(1, abs(low))
    return (low, high) if high - low > least else (low - least, high + least)
