import os
from pathlib import Path

import jax
import pytest


@pytest.fixture
def double():
    with jax.enable_x64():
        yield


@pytest.fixture
def data():
    if "JAXTOMO_DATA" not in os.environ:
        pytest.skip("needs the public data: set JAXTOMO_DATA to their folder")
    return Path(os.environ["JAXTOMO_DATA"]).resolve()


@pytest.fixture(scope="module", autouse=True)
def _forget_programs():
    """Each compiled program holds memory maps, and a process that kept them all would run out."""
    yield
    jax.clear_caches()


@pytest.fixture(autouse=True)
def _work_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def first_derivatives(monkeypatch):
    """For ``check-gradient`` where only first derivatives are asserted. The second would take most of its time."""
    monkeypatch.setattr("jaxtomo.runs.check._check_hessian", lambda *_: False)


@pytest.fixture(scope="module", autouse=True)
def _render_once():
    """Every figure is built, but a module renders only the first of each name, since that takes longer than a run."""
    from jaxtomo.report.page import Plot

    rendered = {}

    def png(plot):
        if plot.name not in rendered:
            rendered[plot.name] = plot.picture.png()
        return rendered[plot.name]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plot, "png", property(png))
        yield
