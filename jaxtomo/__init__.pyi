# The public names. Each is loaded on first use, so that the command line starts before JAX does.

from .eikonal.dsr import dsr_traveltimes as dsr_traveltimes
from .eikonal.image_rays import image_rays as image_rays
from .eikonal.operators import TransportOperator as TransportOperator
from .eikonal.source_tables import SourceTables as SourceTables
from .eikonal.traveltimes import solve_traveltimes as solve_traveltimes
from .eikonal.traveltimes import traveltimes as traveltimes
from .errors import InputError as InputError
from .imaging.demigration import demigrate as demigrate
from .imaging.kirchhoff import Kirchhoff as Kirchhoff
from .imaging.redatuming import redatum as redatum
from .imaging.time_depth import image_to_depth as image_to_depth
from .imaging.time_depth import time_migration_velocity as time_migration_velocity
from .io.model_files import load_model as load_model
from .io.segy import SeismicFile as SeismicFile
from .io.segy_out import write_traces as write_traces
from .methods.dsr.objective import DsrPicks as DsrPicks
from .methods.first_break.objective import FirstBreaks as FirstBreaks
from .methods.reflection.objective import Moveout as Moveout
from .methods.slope.objective import SlopePicks as SlopePicks
from .methods.time_to_depth.objective import DixSection as DixSection
from .methods.wavefront.objective import Wavefronts as Wavefronts
from .model.anisotropy import TTI as TTI
from .model.dix import dix_velocity as dix_velocity
from .model.grid import Grid as Grid
from .model.sampling import sample as sample
from .optimize.derivatives import dot_test as dot_test
from .optimize.derivatives import linearize as linearize
from .optimize.derivatives import taylor_test as taylor_test
from .optimize.driver import minimize as minimize
from .optimize.losses import robust as robust
from .optimize.penalties import shaping as shaping
from .optimize.penalties import tikhonov as tikhonov
from .optimize.space import ModelSpace as ModelSpace
from .rays.paths import ray_paths as ray_paths
from .rays.tracing import trace_rays as trace_rays
from .runs.invert import invert as invert
from .runs.pick import pick as pick
from .runs.picks import read_picks as read_picks
from .runs.problem import Problem as Problem
from .runs.problem import problem as problem
from .runs.run import Run as Run
from .runs.run import load_run as load_run

__version__: str
