"""Differentiable seismic traveltime tomography in JAX.

SI units throughout. Arrays are ``[z, x]``, points are ``(z, x)``, and z points down.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxtomo.eikonal.dsr import dsr_traveltimes
    from jaxtomo.eikonal.image_rays import image_rays
    from jaxtomo.eikonal.operators import TransportOperator
    from jaxtomo.eikonal.source_tables import SourceTables
    from jaxtomo.eikonal.traveltimes import solve_traveltimes, traveltimes
    from jaxtomo.errors import InputError
    from jaxtomo.imaging.demigration import demigrate
    from jaxtomo.imaging.kirchhoff import Kirchhoff
    from jaxtomo.imaging.redatuming import redatum
    from jaxtomo.imaging.time_depth import image_to_depth, time_migration_velocity
    from jaxtomo.io.model_files import load_model
    from jaxtomo.io.segy import SeismicFile
    from jaxtomo.io.segy_out import write_traces
    from jaxtomo.methods.dsr.objective import DsrPicks
    from jaxtomo.methods.first_break.objective import FirstBreaks
    from jaxtomo.methods.reflection.objective import Moveout
    from jaxtomo.methods.slope.objective import SlopePicks
    from jaxtomo.methods.time_to_depth.objective import DixSection
    from jaxtomo.methods.wavefront.objective import Wavefronts
    from jaxtomo.model.anisotropy import TTI
    from jaxtomo.model.dix import dix_velocity
    from jaxtomo.model.grid import Grid
    from jaxtomo.model.sampling import sample
    from jaxtomo.optimize.derivatives import dot_test, linearize, taylor_test
    from jaxtomo.optimize.driver import minimize
    from jaxtomo.optimize.losses import robust
    from jaxtomo.optimize.penalties import shaping, tikhonov
    from jaxtomo.optimize.space import ModelSpace
    from jaxtomo.rays.tracing import trace_rays

__version__ = "0.1.0"

__all__ = [
    "DixSection",
    "DsrPicks",
    "FirstBreaks",
    "Grid",
    "InputError",
    "Kirchhoff",
    "ModelSpace",
    "Moveout",
    "SeismicFile",
    "SlopePicks",
    "SourceTables",
    "TTI",
    "TransportOperator",
    "Wavefronts",
    "demigrate",
    "dix_velocity",
    "dot_test",
    "dsr_traveltimes",
    "image_rays",
    "image_to_depth",
    "linearize",
    "load_model",
    "minimize",
    "redatum",
    "robust",
    "sample",
    "shaping",
    "solve_traveltimes",
    "taylor_test",
    "tikhonov",
    "time_migration_velocity",
    "trace_rays",
    "traveltimes",
    "write_traces",
]

# Names load on first use, so that the command line starts before JAX does.
_HOMES = {
    "eikonal.dsr": ["dsr_traveltimes"],
    "eikonal.image_rays": ["image_rays"],
    "eikonal.operators": ["TransportOperator"],
    "eikonal.source_tables": ["SourceTables"],
    "eikonal.traveltimes": ["solve_traveltimes", "traveltimes"],
    "errors": ["InputError"],
    "imaging.kirchhoff": ["Kirchhoff"],
    "imaging.redatuming": ["redatum"],
    "imaging.time_depth": ["image_to_depth", "time_migration_velocity"],
    "io.model_files": ["load_model"],
    "io.segy": ["SeismicFile"],
    "io.segy_out": ["write_traces"],
    "model.anisotropy": ["TTI"],
    "model.dix": ["dix_velocity"],
    "model.grid": ["Grid"],
    "model.sampling": ["sample"],
    "imaging.demigration": ["demigrate"],
    "methods.dsr.objective": ["DsrPicks"],
    "methods.first_break.objective": ["FirstBreaks"],
    "methods.reflection.objective": ["Moveout"],
    "methods.wavefront.objective": ["Wavefronts"],
    "rays.tracing": ["trace_rays"],
    "methods.slope.objective": ["SlopePicks"],
    "methods.time_to_depth.objective": ["DixSection"],
    "optimize.derivatives": ["dot_test", "linearize", "taylor_test"],
    "optimize.driver": ["minimize"],
    "optimize.losses": ["robust"],
    "optimize.penalties": ["shaping", "tikhonov"],
    "optimize.space": ["ModelSpace"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxtomo.{home}"), name)
    raise AttributeError(f"module 'jaxtomo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
