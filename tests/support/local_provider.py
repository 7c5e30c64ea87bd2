"""Ray's provider of local nodes, which fails as AWS's does while a file holds a reason. The autoscaler imports it."""

from pathlib import Path

from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider
from ray.autoscaler.node_launch_exception import NodeLaunchException


class Provider(FakeMultiNodeProvider):
    def create_node_with_resources_and_labels(self, *arguments):
        if (reason := Path(__file__).with_name("refusal")).exists():
            raise NodeLaunchException(*reason.read_text().split(": "), None)
        return super().create_node_with_resources_and_labels(*arguments)
