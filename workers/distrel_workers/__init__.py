"""Runs pure functions in this process's threads, on a private local Ray or on a cluster.

This is the only package that imports Ray, and it knows nothing of what the functions do.
"""

from .background import ABANDONED
from .cluster import Cluster
from .cores import cores
from .pool import Call, Handshake, HeadLost, InProcess, NoLocalRay, Pool, WorkerError
from .relay import LocalRay
from .session import callers_ray, join_cluster, start_local
from .threads import Threads

__all__ = [
    "ABANDONED",
    "Call",
    "Cluster",
    "Handshake",
    "HeadLost",
    "InProcess",
    "LocalRay",
    "NoLocalRay",
    "Pool",
    "Threads",
    "WorkerError",
    "callers_ray",
    "cores",
    "join_cluster",
    "start_local",
]
