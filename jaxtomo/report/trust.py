"""Figures of coverage, resolution and uncertainty, and of a Taylor test."""

import numpy as np

from jaxtomo.model.medium import Model
from jaxtomo.optimize.derivatives import TaylorTest
from jaxtomo.report.models import fields_plot
from jaxtomo.report.page import Plot, canvas, plot
from jaxtomo.report.volumes import Layer

_TESTS = {
    "checkerboard": ("Checkerboard test", "Features of this size are resolved where the pattern comes back."),
    "point_spread": ("Point-spread test", "Each blur shows what the result averages over at that point."),
}


def plots(fields: dict[str, Model], parameter: str) -> list[Plot]:
    """One figure for each field that is there. They are relative for a velocity."""
    factor, unit = (100, "%") if parameter.startswith("v") else (1, "rad" if parameter == "tilt" else "ratio")
    scaled, found = {name: model._replace(medium=factor * model.medium) for name, model in fields.items()}, []
    if (model := fields.get("sensitivity")) is not None:
        levels = np.log10(0.01 * model.medium + 1e-12)
        top = np.quantile(levels, 0.995)
        layer = Layer(model._replace(medium=levels), "Sensitivity (log₁₀ errors)", (top - 3, top), "viridis")
        caption = f"How far the data move when {parameter} changes by 1 % at one node. Dark nodes are not seen."
        found.append(fields_plot("coverage", "Coverage", caption, [layer]))
    for name, (heading, caption) in _TESTS.items():
        if name in fields:
            layers = []
            for key, title in ((f"{name}_input", "Put in"), (name, "Recovered")):
                limit = abs(scaled[key if name == "point_spread" else f"{name}_input"].medium).max() + 1e-12
                layers.append(Layer(scaled[key], f"{title} ({unit})", (-limit, limit), "RdBu"))
            caption = f"Changes of {parameter}, linearised at the result and without noise. {caption}"
            found.append(fields_plot(name.replace("_", "-"), heading, caption, layers))
    if "std" in fields:
        limits = 0, np.nanquantile(scaled["std"].masked(), 0.99) + 1e-12
        layer = Layer(scaled["std"], f"Standard deviation ({unit})", limits, "magma")
        caption = (
            f"That of {parameter}, from the Gauss-Newton operator. "
            "It takes the errors and the regularisation at their word."
        )
        found.append(fields_plot("uncertainty", "Approximate posterior standard deviation", caption, [layer]))
    return found


def taylor_plot(test: TaylorTest) -> Plot:
    """The two remainders against the step, beside lines of slope 1 and 2."""
    figure = canvas(5)
    axes, steps = figure.subplots(), test.steps
    for values, order, label in ((test.changes, 1, "|f(x + hv) − f(x)|"), (test.remainders, 2, "less h ∇f·v")):
        axes.loglog(steps, values + 1e-300, "o-", label=label)
        axes.loglog(steps, (values[0] + 1e-300) * (steps / steps[0]) ** order, ":", color="grey")
    verdict = "passed" if test.passed else "FAILED"
    axes.set(
        xlabel="Step h (ratio)",
        ylabel="Change (relative to the first)",
        title=f"Taylor test {verdict}: order {test.order:.2f}",
    )
    axes.legend(frameon=False, title="Dotted: slopes 1 and 2")
    return plot("taylor", "Taylor test", "", figure)
