"""The solvers as users run them: with the optimising compiler, which the other tests turn off, and on two devices.

Each case takes seconds to compile, so by default a few cover every solver, precision, count and ground between them.
With ``JAXTOMO_EVERY_CASE=1`` all combinations run.
"""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import optimised
import pytest
from differentiable import EVERY_CASE, HILLS

CHOICES = {"count": (1, 16, 17), "surface": (None, HILLS), "order": (1, 2)}
KEYS = dict.fromkeys(("times", "upright_times", "tilted_times", "tables", "migration"), tuple(CHOICES))
KEYS |= {"rays": ("count",), "image_rays": ("order",), "dsr": ()}
EVERY = [
    (name, precision, dict(zip(keys, values, strict=True)))
    for name, keys in KEYS.items()
    for precision in optimised.LIMITS
    for values in itertools.product(*map(CHOICES.get, keys))
]
FEW = [
    ("times", "float32", {"count": 17, "surface": HILLS}),
    ("upright_times", "float32", {"count": 16}),
    ("tables", "float64", {"count": 1}),
    ("migration", "float64", {"count": 1}),
    ("rays", "float64", {"count": 17}),
    ("image_rays", "float32", {}),
    ("dsr", "float32", {}),
]


@pytest.fixture(scope="module")
def elsewhere():
    """Calls a function in a process of its own, since JAX reads its flags only once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("XLA_FLAGS", raising=False)
            patch.setenv("JAX_NUM_CPU_DEVICES", "2")
            assert pool.submit(optimised.setting).result() == ("", 2)
        yield lambda *call: pool.submit(*call).result()


def label(value):
    if isinstance(value, dict):
        return "-".join("hills" if each is HILLS else f"{key}={each}" for key, each in value.items())


@pytest.mark.parametrize("name, precision, options", EVERY if EVERY_CASE else FEW, ids=label)
def test_values_tangents_and_gradients(elsewhere, name, precision, options):
    elsewhere(optimised.check_solver, name, precision, options)


def test_ensembles_and_hessian_products(elsewhere):
    elsewhere(optimised.check_ensemble)
