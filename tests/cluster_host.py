"""A Ray cluster on loopback, run as a process of its own and steered by lines on standard input.

Its head has no CPUs, so all work goes to nodes that can be killed.
"""

import json
import os
import sys
from unittest import mock

from ray.cluster_utils import Cluster

QUIET = {"num_gpus": 0, "resources": {"TPU": 0}, "object_store_memory": 150 << 20}
HEALTH = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 1000, "health_check_failure_threshold": 4}


def answer(value):
    """Marked, because Ray writes to standard output too."""
    print(f"answer={json.dumps(value)}", flush=True)


cluster = Cluster(True, head_node_args={**QUIET, "num_cpus": 0, "include_dashboard": False, "_system_config": HEALTH})
nodes = []
try:
    answer(cluster.address)
    for line in sys.stdin:
        order, argument = json.loads(line)
        if order == "add":
            with mock.patch.dict(os.environ, argument):
                nodes.append(cluster.add_node(num_cpus=1, **QUIET))
        else:
            cluster.remove_node(nodes.pop(argument), allow_graceful=False)
        answer([node.all_processes["raylet"][0].process.pid for node in nodes])
finally:
    cluster.shutdown()
