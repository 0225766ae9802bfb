"""Guaranteed bounds on how likely a network is to fail its demand, by how much, and where.

The names in `__all__` are the public interface. Everything else may change.
"""

from .api import export, load, load_study, resume, save_study, solve, sweep, write_report
from .formats.packages.networkx import from_networkx, to_networkx
from .formats.packages.pandapower import from_pandapower
from .formats.packages.pypsa import from_pypsa
from .model.common import CommonOutage
from .model.errors import DistrelError, InputError
from .model.metric import Metric
from .model.network import Arc, Group, Line, Network, Node, Unit
from .model.profile import Profile
from .model.response import DemandResponse
from .model.result import Progress, Result, SweepResult
from .model.storage import Store
from .model.study import Credit, Study
from .model.version import VERSION as __version__

__all__ = [
    "Arc",
    "CommonOutage",
    "Credit",
    "DemandResponse",
    "DistrelError",
    "Group",
    "InputError",
    "Line",
    "Metric",
    "Network",
    "Node",
    "Profile",
    "Progress",
    "Result",
    "Store",
    "Study",
    "SweepResult",
    "Unit",
    "__version__",
    "export",
    "from_networkx",
    "from_pandapower",
    "from_pypsa",
    "load",
    "load_study",
    "resume",
    "save_study",
    "solve",
    "sweep",
    "to_networkx",
    "write_report",
]
