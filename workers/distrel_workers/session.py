"""Starts or joins Ray without letting it reach out, and puts the caller's process back as it was.

By default Ray asks cloud metadata addresses who it is and finds its own address through a public one.
The switches against that are internals, so a local Ray starts only on the versions that they were tested with.
Joining a cluster works without them.
"""

from __future__ import annotations

import importlib
import ipaddress
import logging
import os
import secrets
import shutil
import signal
import site
import socket
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from .cluster import Cluster
from .pool import Handshake, NoLocalRay, WorkerError

if TYPE_CHECKING:
    from .remote import OwnRay

_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_CALLERS_PRIORITY = {"RAY_worker_niceness": "0"}  # at Ray's own 15, a busy program leaves a worker 3% of its core
_LOCAL_VERSIONS = (2, 52), (2, 61)  # the first and the last; tests/workers/test_ray.py holds each to loopback
_HELPERS, _LEAN_VERSION = ("start_monitor", "start_log_monitor", "start_api_server"), "2.61."
"""A local run needs no autoscaler, log monitor or dashboard server, which take a third of Ray's start."""
_CONNECT_SECONDS = _ENDING_SECONDS = 5
_PATIENCE = {
    "RAY_py_gcs_connect_timeout_s": str(_CONNECT_SECONDS),
    "RAY_NUM_REDIS_GET_RETRIES": "2",
    "RAY_gcs_rpc_server_reconnect_timeout_s": str(10**6),  # after this Ray ends the whole process; the pool is first
}
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


@contextmanager
def _environment(values: Mapping[str, str], is_private: bool) -> Iterator[None]:
    """A private Ray takes none of the caller's settings, which could turn off its token or send it elsewhere."""
    before = dict(os.environ)
    for name in before if is_private else ():
        if name.upper().startswith("RAY_"):
            del os.environ[name]
    os.environ.update(values)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _own_signals() -> Iterator[None]:
    """Ray replaces the SIGTERM handler with one that aborts; keep the caller's."""
    handler, hook = signal.getsignal(signal.SIGTERM), sys.excepthook
    try:
        yield
    finally:
        sys.excepthook = hook
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _connect(stack: ExitStack, environment: Mapping[str, str], is_lean: bool = False, **arguments: Any) -> None:
    """Call `ray.init`, and leave on `stack` all that undoes it."""
    callers = dict(os.environ)
    with _environment(environment, arguments["address"] == "local"), _own_signals(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ray

        ray_constants = sys.modules.get("ray._private.ray_constants")
        # Ray reads these when it is first imported, which may have been before now.
        for constant, variable, default in (
            ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform == "linux"),
            ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "RAY_ENABLE_UV_RUN_RUNTIME_ENV", True),
        ):
            if variable in environment and hasattr(ray_constants, constant):
                before = callers[variable].lower() in ("1", "true") if variable in callers else default
                stack.callback(setattr, ray_constants, constant, before)
                setattr(ray_constants, constant, False)
        with suppress(KeyError, AttributeError):  # forget any token of an earlier Ray in this process
            tokens = sys.modules["ray._raylet"].AuthenticationTokenLoader.instance()
            tokens.reset_cache()
            stack.callback(tokens.reset_cache)
        for start in _HELPERS if is_lean and ray.__version__.startswith(_LEAN_VERSION) else ():
            setattr(importlib.import_module("ray._private.node").Node, start, lambda *_, **__: None)
        stack.callback(ray.shutdown)
        ray.init(log_to_driver=False, logging_level=logging.CRITICAL, **arguments)


def _cluster(handshake: Handshake, stack: ExitStack, most: int | None, say: Callable[[str], None]) -> Cluster:
    from .remote import RayTransport

    return Cluster(RayTransport(handshake, stack.pop_all().close), most, say)


def descendants(pid: int) -> list[Any]:
    import psutil

    with suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def remove_local(folder: str, family: Sequence[Any] = ()) -> None:
    """End the processes that a Ray started, and remove its private folder.

    Most are known by that folder. A worker overwrites its environment with its title, so it must be in `family`.
    """
    import psutil

    def is_ours(process: Any) -> bool:
        with suppress(psutil.Error):
            if process.pid != os.getpid() and process.status() != psutil.STATUS_ZOMBIE:
                return process in family or process.environ().get("RAY_TMPDIR") == folder
        return False

    deadline = time.monotonic() + _ENDING_SECONDS
    while (ours := [*filter(is_ours, psutil.process_iter())]) and time.monotonic() < deadline:
        for process in ours:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
    shutil.rmtree(folder, ignore_errors=True)


def new_local_folder() -> str:
    """For a local Ray, if this version of Ray may be started."""
    import importlib.metadata

    version, (first, last) = importlib.metadata.version("ray"), _LOCAL_VERSIONS
    if not first <= tuple(int(part) for part in version.split(".")[:2]) <= last:
        raise NoLocalRay(
            f"distrel cannot assure that Ray {version} stays off the network, as it can for "
            f"{first[0]}.{first[1]} to {last[0]}.{last[1]}."
        )
    short = tempfile.gettempdir()  # Ray's socket paths must fit 107 bytes
    return tempfile.mkdtemp(prefix="distrel-", dir=short if len(short) < 16 else "/tmp")


def start_local(workers: int, handshake: Handshake, variables: Mapping[str, str], folder: str | None = None) -> OwnRay:
    """A Ray of our own on loopback, with this process as its driver. Its workers get the environment `variables`.

    A `folder` comes from the process that this one serves, so nothing else here will use Ray.
    """
    with ExitStack() as stack:
        is_lean, folder = folder is not None, folder or new_local_folder()
        stack.callback(remove_local, folder)
        # The one switch against the metadata requests is this file in the home folder.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
        Path(folder, ".ray").mkdir(0o700)
        Path(folder, ".ray", "auth_token").touch(0o600)
        Path(folder, ".ray", "auth_token").write_text(secrets.token_hex(32))
        private = {"HOME": folder, "RAY_TMPDIR": folder, "RAY_AUTH_MODE": "token", "PYTHONUSERBASE": site.getuserbase()}
        try:
            _connect(
                stack,
                {**_QUIET, **_LOOPBACK, **_ONE_THREAD, **_CALLERS_PRIORITY, **private, **variables},
                is_lean,
                address="local",
                include_dashboard=False,
                num_cpus=workers,
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=(256 + 32 * workers) << 20,
            )
        except Exception as error:
            raise WorkerError(f"could not start a local Ray: {error}.") from error
        from .remote import OwnRay

        return OwnRay(handshake, stack.pop_all().close)


def _reach(address: str) -> bool:
    """Fail soon if nothing listens at the address. Returns whether it is on loopback."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError("it needs the form HOST:PORT")
        with socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS) as connection:
            if not parts.scheme and os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_GREETING)
                if connection.recv(9)[3:4] != b"\x04":  # gRPC answers with its settings
                    raise ValueError("something other than Ray's head answers there; its port is usually 6379")
            return ipaddress.ip_address(connection.getpeername()[0]).is_loopback
    except (OSError, ValueError) as error:
        raise WorkerError(f"cannot reach a Ray cluster at {address}: {error}.") from error


def _has_a_node() -> bool:
    """Whether a Ray node seems to run on this host. In another container, only its socket shows."""
    import psutil

    if any(process.info["name"] == "raylet" for process in psutil.process_iter(["name"])):
        return True
    folders = {os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), "/tmp"} - {None}
    return any(any(Path(str(folder), "ray").glob("session_*/sockets/raylet*")) for folder in folders)


def join_cluster(address: str, handshake: Handshake, most: int | None, say: Callable[[str], None]) -> Cluster:
    """Join a running cluster. Ray finds the token in RAY_AUTH_TOKEN, RAY_AUTH_TOKEN_PATH or ~/.ray."""
    on_loopback = address != "auto" and _reach(address)
    if address != "auto" and "://" not in address and not on_loopback and not _has_a_node():
        raise WorkerError(
            f"this host has no Ray node, and a driver needs one. Run distrel on a node of the cluster, or through "
            f"`ray job submit`, or first join this host with: ray start --address={address} --num-cpus=0"
        )
    with ExitStack() as stack:
        try:
            _connect(stack, {**_QUIET, **_PATIENCE, **(_LOOPBACK if on_loopback else {})}, address=address)
        except Exception as error:
            raise WorkerError(f"cannot join the Ray cluster at {address}: {error}") from error
        return _cluster(handshake, stack, most, say)


def callers_ray(handshake: Handshake, most: int | None, say: Callable[[str], None]) -> Cluster | None:
    """A pool on the Ray that the calling program started, if it did. Closing it leaves that Ray running."""
    if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
        return None
    return _cluster(handshake, ExitStack(), most, say)
