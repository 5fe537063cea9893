"""The contract for plug-ins: with the names of `optisys` itself, all that a pack may import.

`docs/plugins.md` says what each name is for.
"""

from optisys.arguments.kinds import Kind
from optisys.arguments.quantities import Count
from optisys.arguments.signatures import convert, fold_keys
from optisys.contracts import checks
from optisys.contracts.continuum import Continuum
from optisys.contracts.edge import Edge
from optisys.contracts.propagator import Transfer
from optisys.contracts.readings import Limit
from optisys.contracts.sensor import Sensor, sums_modes
from optisys.data.data_file import DataFile
from optisys.fields.band import Band
from optisys.fields.field import Light
from optisys.fields.grid import Axis
from optisys.fields.layout import Layout
from optisys.fields.outlines import Outline
from optisys.files.subsystem import Subsystem
from optisys.graph.assembly import Assembly
from optisys.numerics.allocation import empty
from optisys.numerics.arithmetic import path_phase, phasor, ratio, root, squared_magnitude
from optisys.numerics.discs import disc_cover
from optisys.numerics.linear import LinearOperator
from optisys.numerics.nonuniform import FourierSeries
from optisys.numerics.tensors import over_plane, real, span, split_pair
from optisys.numerics.transforms import constant, is_varied, recomputed
from optisys.runtime.cache import cached
from optisys.runtime.errors import ArgumentError, ResourceError, brief, suggest
from optisys.runtime.memory import free_memory, require_memory
from optisys.runtime.places import warn
from optisys.runtime.progress import progress
from optisys.runtime.units import format_si

__all__ = [
    "ArgumentError",
    "Assembly",
    "Axis",
    "Band",
    "Continuum",
    "Count",
    "DataFile",
    "Edge",
    "FourierSeries",
    "Kind",
    "Layout",
    "Light",
    "Limit",
    "LinearOperator",
    "Outline",
    "ResourceError",
    "Sensor",
    "Subsystem",
    "Transfer",
    "brief",
    "cached",
    "checks",
    "constant",
    "convert",
    "disc_cover",
    "empty",
    "fold_keys",
    "format_si",
    "free_memory",
    "is_varied",
    "over_plane",
    "path_phase",
    "phasor",
    "progress",
    "ratio",
    "real",
    "recomputed",
    "require_memory",
    "root",
    "span",
    "split_pair",
    "squared_magnitude",
    "suggest",
    "sums_modes",
    "warn",
]
