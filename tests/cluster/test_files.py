"""The files for real clusters, which can be validated here and not run."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement
from ray.runtime_env import RuntimeEnv

from tests.support.commands import ROOT

# From KubeRay's API reference for ray.io/v1.
KUBERAY_FIELDS = {
    "spec": "entrypoint runtimeEnvYAML backoffLimit shutdownAfterJobFinishes ttlSecondsAfterFinished rayClusterSpec "
    "activeDeadlineSeconds submissionMode submitterPodTemplate",
    "rayClusterSpec": "rayVersion authOptions enableInTreeAutoscaling autoscalerOptions headGroupSpec workerGroupSpecs",
    "authOptions": "mode secretName",
    "autoscalerOptions": "version idleTimeoutSeconds upscalingMode resources image env",
    "headGroupSpec": "serviceType enableIngress rayStartParams template",
    "workerGroupSpecs": "groupName replicas minReplicas maxReplicas rayStartParams template numOfHosts",
}


def loaded(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


def test_the_launcher_has_spot_workers_from_none_and_a_token():
    config = loaded("aws.yaml")
    spot = config["available_node_types"]["spot"]
    assert spot["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"} and spot["min_workers"] == 0
    assert config["auth_mode"] == "token" and "security_group" not in config["provider"]


def test_the_rayjob():
    job = loaded("rayjob.yaml")
    cluster = job["spec"]["rayClusterSpec"]
    parts = cluster | {
        "spec": job["spec"],
        "rayClusterSpec": cluster,
        "workerGroupSpecs": cluster["workerGroupSpecs"][0],
    }
    for name, fields in KUBERAY_FIELDS.items():
        assert set(parts[name]) <= set(fields.split()), name
    assert cluster["enableInTreeAutoscaling"] and parts["workerGroupSpecs"]["minReplicas"] == 0
    assert cluster["authOptions"] == {"mode": "token"} and cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    assert (ROOT / job["spec"]["entrypoint"].split()[1]).is_file()


def test_the_nodes_get_one_version_of_each_of_the_projects_dependencies(monkeypatch):
    monkeypatch.chdir(ROOT)
    lines = RuntimeEnv(**loaded("runtime-env.yaml"))["pip"]["packages"]
    pins = dict(line.split("==") for line in lines if not line.startswith(("#", "ray[")))
    for declared in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        assert declared.name == "ray" or pins[declared.name] in declared.specifier, declared


def test_the_launcher_brings_a_checkout_to_the_folder_where_jobs_run():
    config = loaded("aws.yaml")
    assert {f"/home/ray/{name}": name for name in ("distfuse", "jobs", "cluster")} == config["file_mounts"]
    assert config["head_start_ray_commands"][-1].startswith("cd /home/ray &&")
    assert config["setup_commands"][0].endswith("/home/ray/cluster/requirements.txt")


def test_every_file_names_the_newest_ray_of_the_four_supported():
    oldest, newest = re.search(r"ray\[.*>=2\.(\d+),<2\.(\d+)", (ROOT / "pyproject.toml").read_text()).groups()
    assert int(newest) - int(oldest) >= 4
    for name in ("aws.yaml", "rayjob.yaml", "Dockerfile"):
        versions = re.findall(r'(?:rayproject/ray:|rayVersion: ")(\d+\.\d+)', (ROOT / "cluster" / name).read_text())
        assert versions == [f"2.{int(newest) - 1}"], name


def test_the_image_copies_files_that_exist():
    copies = re.findall(r"COPY \S+ (.+) \S+", (ROOT / "cluster/Dockerfile").read_text())
    assert copies and all((ROOT / name).exists() for names in copies for name in names.split())


def test_nothing_installs_the_unrelated_package_of_the_same_name():
    for pattern in ("README.md", "Makefile", "docs/*.md", "cluster/*.yaml", "cluster/Dockerfile", "distfuse/**/*.py"):
        for file in ROOT.glob(pattern):
            assert not re.search(
                r"""install (-\S+ )*['"]?distfuse(?![^\s'"]* @)""", file.read_text(encoding="utf-8")
            ), file
