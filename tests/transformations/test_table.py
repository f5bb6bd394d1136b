"""Every cell of the table of transformations in docs/api.md."""

import re
from pathlib import Path

import differentiable as cases
import jax
import numpy as np
import pytest
from differentiable import EVERY_CASE, GRID, HILLS, RECEIVERS, V, assert_close, cost_of, dot, line
from surveys import columns

import jaxtomo as jt


def rows():
    """``(name, by, {transformation: whether it applies})`` for each name in each row."""
    section = (Path(__file__).parents[2] / "docs/api.md").read_text().split("## Transformations")[1].split("\n## ")[0]
    head, _, *body = ([cell.strip() for cell in row.split("|")[1:-1]] for row in re.findall(r"^\|.*", section, re.M))
    for names, by, *cells in body:
        applies = {
            key.strip("`"): {"yes": True, "error": False}[cell] for key, cell in zip(head[2:], cells, strict=True)
        }
        for name in re.findall(r"`(\w+)`", names):
            yield pytest.param(name, by, applies, id=f"{name} by {by}")


def source_tables():
    def function(p):
        times, slopes = jt.SourceTables.of(p[0], GRID, p[1], order=1).at(p[2])
        return times[:, 4:], 1000 * slopes[:, 4:]

    return function, (V, line(2), np.array([[66.0, 400.0]]))


def transport():
    def function(p):
        operator = jt.TransportOperator.of(p[0], GRID)
        return operator.apply(p[1]), operator.transpose(p[1]), operator.inverse(p[1]), operator.inverse_transpose(p[1])

    return function, (np.hypot(*(GRID.nodes() - (120.0, 400.0)).T).T * V / 100, V / 2000)


def kirchhoff(by):
    survey, traces = cases.survey()
    image = np.random.default_rng(0).normal(size=(4, 5))
    if by == "medium":
        return lambda v: (survey.migrate(v, traces), survey.model(v, image)), V
    return lambda p: (survey.migrate(V, p[0]), survey.model(V, p[1])), (traces, image)


def slope_picks():
    picks, v, points = cases.slopes()
    return lambda p: (picks.past(p[0], order=1)[:2], picks.ast(*p, order=1)), (v, points)


def moveout():
    def picked(v):
        return jt.Moveout.on(v, GRID, [500.0], [[300.0, 305.0]], [0.0, 200.0])

    picks = picked(V) if EVERY_CASE else jax.tree.map(lambda a: np.ones(a.shape, a.dtype), jax.eval_shape(picked, V))
    return lambda v: picks.residuals(v, order=1), V


def wavefronts():
    picks = jt.Wavefronts.on(GRID, [500.0], [0.15], [1e-4], [1.5e-6], steps=2)
    return lambda p: (picks.focusing(p[0]).residuals, picks.nip(*p)), (V, np.array([[300.0, 440.0, 0.2]]))


def problem():
    found = jt.problem(columns(), "first-break", {"data.error": 2e-4, "grid": {"spacing": [3, 6], "order": 1}})
    return lambda p: (found.loss(p), found.medium(p)), jax.tree.map(lambda leaf: np.asarray(leaf) + 0.1, found.start)


def model_space():
    space = jt.ModelSpace.around(V, GRID, scales=[(100, 200)])
    return space.velocity, [np.random.default_rng(0).normal(size=term.shape) for term in space.zeros()]


def residuals_of(picks, **options):
    return lambda v: picks.residuals(v, **options), V


CASES = {
    "traveltimes": cases.times,
    "traveltimes by surface": lambda: (
        lambda top: jt.traveltimes(V, GRID, line(2), RECEIVERS, order=1, surface=top),
        HILLS,
    ),
    "solve_traveltimes": lambda: (lambda p: jt.solve_traveltimes(p[0], GRID, *p[1:], order=1).times, cases.times()[1]),
    "SourceTables": source_tables,
    "TransportOperator": transport,
    "dsr_traveltimes": lambda: cases.dsr(noncausal=True),
    "DsrPicks": lambda: residuals_of(jt.DsrPicks.on(GRID, [100.0], [900.0], [0.4])),
    "image_rays": cases.image_rays,
    "DixSection": lambda: residuals_of(jt.DixSection.on(GRID, V, GRID.z / 1000, GRID.x)),
    "trace_rays": cases.rays,
    "Kirchhoff": lambda: kirchhoff("traces"),
    "Kirchhoff by medium": lambda: kirchhoff("medium"),
    "FirstBreaks": lambda: residuals_of(jt.FirstBreaks.on(GRID, line(3), RECEIVERS, [0.2, 0.2, 0.2]), order=1),
    "Moveout": moveout,
    "SlopePicks": slope_picks,
    "Wavefronts": wavefronts,
    "Problem": problem,
    "sample": lambda: (lambda p: jt.sample(p[0], GRID, p[1]), (V, RECEIVERS)),
    "TTI": lambda: (lambda medium: (medium.vnmo, medium.vhor, medium.eta), cases.shale(tilted=False)),
    "ModelSpace": model_space,
    "robust": lambda: (lambda r: (jt.robust(r, "huber"), jt.robust(r, "cauchy")), np.array([1e-4, 0.5, -3.0])),
    "tikhonov": lambda: (lambda v: jt.tikhonov(v, GRID), V),
    "shaping": lambda: (jt.shaping, [V]),
}
# Compiling takes most of the time, so by default only these run, and the others are traced. The other tests in this
# folder, and each method's test of check-gradient, compare their values with differences.
QUICK = {"TransportOperator", "dsr_traveltimes", "sample", "TTI", "ModelSpace", "robust", "tikhonov", "shaping"}


def first_derivatives(function):
    def both(point, change):
        return jax.jvp(cost_of(function), (point,), (change,)), jax.grad(cost_of(function))(point)

    return jax.vmap(both, (0, None))


@pytest.mark.parametrize(("name", "by", "applies"), list(rows()))
def test_a_row(double, name, by, applies):
    function, point = CASES.get(f"{name} by {by}", CASES[name])()
    change = cases.direction(point)
    batch, difference = cases.around(point, change)
    assert list(applies) == ["jit", "vmap", "grad", "jvp", "Second derivatives"]
    assert applies["jit"] and applies["vmap"] and applies["grad"] == applies["jvp"]
    run = EVERY_CASE or name in QUICK
    second = [(cases.forward_over_reverse(function), batch), (cases.reverse_over_reverse(function), point)][: 1 + run]

    if applies["Second derivatives"]:
        if run:
            cases.check_second_derivatives(function, point)
        for program, where in second:
            assert jax.tree.leaves(jax.eval_shape(program, where, change))[-1].shape == jax.tree.leaves(where)[-1].shape
        return
    for program, where in second:
        with pytest.raises(jt.InputError, match="no exact second derivative" if applies["grad"] else "no derivative"):
            jax.eval_shape(program, where, change)
    if not applies["grad"]:
        assert len(jax.eval_shape(jax.vmap(function), batch)) == 3
        for program in (jax.grad(cost_of(function)), lambda point: jax.jvp(function, (point,), (change,))):
            with pytest.raises(jt.InputError, match=f"no derivative by the {by}"):
                jax.eval_shape(program, point)
    elif not run:
        assert jax.eval_shape(first_derivatives(function), batch, change)[1].shape == batch.shape
    else:
        (cost, tangent), gradient = jax.jit(first_derivatives(function))(batch, change)
        assert_close((tangent[0], dot(cases.first(gradient), change)), (difference(cost),) * 2, 1e-6)


def test_the_table_and_the_cases_name_the_same():
    assert {row.values[0] for row in rows()} == {key.split()[0] for key in CASES} <= set(jt.__all__)
