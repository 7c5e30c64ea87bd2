"""Deciding whether work runs in this process or on a cluster, without the cost of importing Ray."""

import contextlib
import os
import tempfile
from pathlib import Path

from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import InputError, warn
from distfuse.limits import local_cores

# Below this, starting Ray and a round trip per iteration cost more than the actors save.
FEWEST_VALUES_FOR_ACTORS = 60_000_000
VALUES_PER_ACTOR = 10_000_000


def in_job() -> bool:
    """Whether `ray job submit` started this process."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def outside_the_upload() -> contextlib.AbstractContextManager[object]:
    """In a job, work in the temporary folder for the length of a block.

    Tune needs a working directory, and a new node that shares the head's temporary folder replaces the job's.
    """
    return contextlib.chdir(tempfile.gettempdir()) if in_job() else contextlib.nullcontext()


def cluster_address(address: str | None) -> str | None:
    """The cluster asked for, or the one that `ray job submit` names. None means a private one."""
    inherited = os.environ.get("RAY_ADDRESS", "")
    if not address and "://" not in inherited:  # a URL there is for the jobs' client
        address = inherited
    return None if address in (None, "", "local") else address


def warn_if_in_upload(out: Location) -> None:
    """Warn if the output would be deleted with the job's upload."""
    # A job without an upload runs in the folder in which its head was started, which lasts.
    runs_in_upload = in_job() and "working_dir_files" in Path.cwd().parts
    if runs_in_upload and out.uri.startswith(os.getcwd() + os.sep):
        warn(f"{out} is inside the job's upload, which Ray deletes. Give --out an s3:// address or an absolute path.")


def choose_shards(dataset: Dataset, asked: int | None, free_cluster: bool = False) -> int:
    """How many actors a fit gets.

    Unless they are asked for, only per-station covariates give them work, and only a `free_cluster` repays them: on one
    machine threads are faster, and a search keeps its cores busy anyway.
    """
    if asked is not None:
        if not 0 <= asked <= len(dataset.stations):
            raise InputError(f"shards is {asked}. Give a number from 0 to the {len(dataset.stations)} stations.")
        return asked
    rows, covariates = dataset.counts.outline()
    values = rows * len(covariates)
    if not free_cluster or values < FEWEST_VALUES_FOR_ACTORS or local_cores() < 2:
        return 0
    return min(local_cores(), values // VALUES_PER_ACTOR, len(dataset.stations))
