"""Ray's own AWS bootstrap and node provider against moto, and whether the roles allow what they then ask."""

import io
from fnmatch import fnmatchcase
from importlib.resources import files
from urllib.parse import parse_qsl

import boto3
import pytest
import yaml
from cfnlint.api import lint

import distfuse
from tests.support.commands import ROOT

pytestmark = pytest.mark.slow

TEMPLATE = (ROOT / "cluster/roles.yaml").read_text()


@pytest.fixture
def policies(store, monkeypatch, tmp_path):
    """The statements of each profile's role, and the role's name, as the template made them."""
    for name, value in {"HOME": str(tmp_path), "AWS_DEFAULT_REGION": "us-west-2"}.items():
        monkeypatch.setenv(name, value)
    stacks, iam = boto3.client("cloudformation"), boto3.client("iam")
    bucket = {"ParameterKey": "Bucket", "ParameterValue": store.bucket.removeprefix("s3://")}
    stacks.create_stack(
        StackName=tmp_path.name.replace("_", "-"),
        TemplateBody=TEMPLATE,
        Parameters=[bucket],
        Capabilities=["CAPABILITY_NAMED_IAM"],
    )
    found = {}
    for profile in ("distfuse-head", "distfuse-worker"):
        [role] = iam.get_instance_profile(InstanceProfileName=profile)["InstanceProfile"]["Roles"]
        name = {"RoleName": role["RoleName"]}
        documents = [
            iam.get_role_policy(**name, PolicyName=own)["PolicyDocument"]
            for own in iam.list_role_policies(**name)["PolicyNames"]
        ]
        for attached in iam.list_attached_role_policies(**name)["AttachedPolicies"]:
            documents.append(
                iam.get_policy_version(PolicyArn=attached["PolicyArn"], VersionId="v1")["PolicyVersion"]["Document"]
            )
        documents = [yaml.safe_load(own) if isinstance(own, str) else own for own in documents]
        found[profile] = role["Arn"], [statement for document in documents for statement in document["Statement"]]
    return found


def allows(statements, action, resource="*", **context):
    return any(
        action in own["Action"]
        and fnmatchcase(resource, own["Resource"])
        and own.get("Condition", {}).get("StringEquals", {}).items() <= context.items()
        for own in statements
    )


def recorded(store):
    requests = []

    def record(request):
        body = (
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            if request["REQUEST_METHOD"] == "POST"
            else None
        )
        if body is not None:
            request["wsgi.input"] = io.BytesIO(body)
        requests.append((request["REQUEST_METHOD"], request["PATH_INFO"], dict(parse_qsl((body or b"").decode()))))

    store.fault = record
    return requests


def needs_of(call, roles, cluster_of):
    """What IAM checks for one call to EC2, by AWS's service authorization reference."""
    if call["Action"] != "RunInstances":
        instance = call.get("InstanceId.1") or call.get("ResourceId.1")
        yield f"ec2:{call['Action']}", "*", {"aws:ResourceTag/ray-cluster-name": cluster_of.get(instance)}
        return
    yield "ec2:RunInstances", "*", {}
    yield "ec2:CreateTags", "*", {"ec2:CreateAction": "RunInstances"}
    yield "iam:PassRole", roles[call["IamInstanceProfile.Name"]], {"iam:PassedToService": "ec2.amazonaws.com"}
    yield "ssm:GetParameters", f"arn:aws:ssm:us-west-2::parameter{call['ImageId'].removeprefix('resolve:ssm:')}", {}
    if call.get("InstanceMarketOptions.MarketType") == "spot":
        yield "iam:CreateServiceLinkedRole", "*", {"iam:AWSServiceName": "spot.amazonaws.com"}


def test_the_head_may_do_all_that_it_is_asked_and_little_more(store, policies):
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider
    from ray.autoscaler._private.util import prepare_config, validate_config

    assert not lint(TEMPLATE)
    config = yaml.safe_load((ROOT / "cluster/aws.yaml").read_text())
    if "auth_mode" not in (files("ray.autoscaler") / "ray-schema.json").read_text():
        del config["auth_mode"]  # the launcher of the manual is the newest, and the head's part is the same in others
    validate_config(config := prepare_config(config))
    config = AWSNodeProvider.bootstrap_config(config)
    head, spot = (config["available_node_types"][name]["node_config"] for name in ("head", "spot"))
    assert "InstanceMarketOptions" not in head and head["IamInstanceProfile"] == {"Name": "distfuse-head"}
    assert "ubuntu/server/24.04" in head["ImageId"] and spot["ImageId"] == head["ImageId"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]

    requests, provider = recorded(store), AWSNodeProvider(config["provider"], config["cluster_name"])
    AWSNodeProvider.fillout_available_node_types_resources(config)
    nodes = list(provider.create_node(spot, {"ray-node-type": "worker"}, 2))
    assert sorted(provider.non_terminated_nodes({})) == sorted(nodes) and provider.internal_ip(nodes[0])
    provider.set_node_tags(nodes[0], {"ray-node-status": "up-to-date"})
    cluster_of = {node: provider.node_tags(node)["ray-cluster-name"] for node in nodes}
    provider.terminate_nodes(nodes)

    roles, statements = {name: arn for name, (arn, _) in policies.items()}, policies["distfuse-head"][1]
    needs = [need for _, _, call in requests for need in needs_of(call, roles, cluster_of)]
    assert {"iam:PassRole", "ec2:TerminateInstances", "ec2:DescribeInstanceTypes"} <= {need[0] for need in needs}
    assert not [need for need in needs if not allows(statements, *need[:2], **need[2])]
    assert not allows(
        statements, "iam:PassRole", roles["distfuse-head"], **{"iam:PassedToService": "ec2.amazonaws.com"}
    )
    assert not allows(statements, "ec2:TerminateInstances", **{"aws:ResourceTag/ray-cluster-name": "another"})

    requests.clear()
    for _ in range(2):
        distfuse.simulate(f"{store.bucket}/city", stations=3, days=2, status=False)
    distfuse.describe(f"{store.bucket}/city")
    actions = {"GET": "s3:GetObject", "HEAD": "s3:GetObject", "PUT": "s3:PutObject", "DELETE": "s3:DeleteObject"}
    asked = {
        (actions[method] if "/" in path.strip("/") else "s3:ListBucket", f"arn:aws:s3:::{path.strip('/')}")
        for method, path, _ in requests
    }
    assert {action for action, _ in asked} == {*actions.values(), "s3:ListBucket"}
    for action, resource in asked:
        assert allows(statements, action, resource) and not allows(
            statements, action, resource.replace("bucket-", "other-")
        )
        assert allows(policies["distfuse-worker"][1], action, resource) == (action in ("s3:GetObject", "s3:ListBucket"))
