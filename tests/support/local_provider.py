"""Ray's provider of local nodes, which fails as AWS's does while a file holds a reason. The autoscaler imports it."""

import secrets
from pathlib import Path

from ray._private import ray_constants
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider
from ray.autoscaler.node_launch_exception import NodeLaunchException


class Provider(FakeMultiNodeProvider):
    def create_node_with_resources_and_labels(self, node_config, tags, count, resources, labels):
        if (reason := Path(__file__).with_name("refusal")).exists():
            raise NodeLaunchException(*reason.read_text().split(": "), None)
        with self.lock:
            for _ in range(count):
                # A new node deletes a job's code and unpacks it again, so each needs a folder of its own.
                ray_constants.DEFAULT_RUNTIME_ENV_DIR_NAME = f"runtime_resources_{secrets.token_hex(4)}"
                super().create_node_with_resources_and_labels(node_config, tags, 1, resources, labels)
