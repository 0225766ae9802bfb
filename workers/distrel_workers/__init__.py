"""Runs pure functions in this process, on a private local Ray or on a cluster.

This is the only package that imports Ray, and it knows nothing of what the functions do.
"""

from .background import ABANDONED
from .cores import cores
from .pool import Call, Handshake, HeadLost, InProcess, NoLocalRay, Pool, WorkerError
from .session import callers_ray, join_cluster, start_local

__all__ = [
    "ABANDONED",
    "Call",
    "Handshake",
    "HeadLost",
    "InProcess",
    "NoLocalRay",
    "Pool",
    "WorkerError",
    "callers_ray",
    "cores",
    "join_cluster",
    "start_local",
]
