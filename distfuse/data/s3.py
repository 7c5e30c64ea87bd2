"""One s3fs client for everything, with one policy for retries and messages."""

import functools
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from distfuse.errors import InputError

T = TypeVar("T")

# With the time-outs below, a store that never answers is reported within a minute.
PATIENCE_SECONDS = 25
_PASSING_CODES = {"SlowDown", "RequestTimeout", "InternalError", "ServiceUnavailable", "Throttling"}
_KEYS_REMEDY = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE, or the instance's role."


def filesystem() -> Any:
    return _filesystem(tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))))


@functools.lru_cache(maxsize=1)
def _filesystem(_aws_settings: tuple[tuple[str, str], ...]) -> Any:
    import s3fs

    client = s3fs.S3FileSystem(
        use_listings_cache=False,  # other processes write while we read
        skip_instance_cache=True,
        config_kwargs={"connect_timeout": 5, "read_timeout": 15, "retries": {"total_max_attempts": 1}},
    )
    client.retries = 1  # s3fs nests its retries inside one another and around botocore's; `call` has the only loop
    return client


def call(uri: str, operation: Callable[[Any], T]) -> T:
    """Run an idempotent operation on the filesystem, outlasting faults that pass."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    pause = 0.2
    while True:
        try:
            return operation(filesystem())
        except Exception as error:
            _raise_if_lasting(uri, error)
            if time.monotonic() + pause > deadline:
                raise InputError(
                    f"{uri}: the object store did not answer for {PATIENCE_SECONDS} seconds "
                    f"({type(error).__name__}). Check the network and AWS_ENDPOINT_URL."
                ) from None
        time.sleep(pause)
        pause = min(2 * pause, 3)


def _raise_if_lasting(uri: str, error: Exception) -> None:
    """Servers echo keys in their messages, so only an error's code is ever passed on."""
    from aiohttp import ClientError
    from botocore import exceptions

    response = getattr(error.__cause__ or error, "response", None) or {}
    code = response.get("Error", {}).get("Code")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    if code == "NoSuchBucket":
        raise InputError(f"{uri}: the bucket does not exist. Create it, or correct its name.") from None
    if isinstance(error, FileNotFoundError):
        raise FileNotFoundError(uri) from None
    if code in _PASSING_CODES or status >= 500 or status == 429:
        return
    if isinstance(error, PermissionError) or status in (401, 403):
        raise InputError(f"{uri}: the object store refused access ({code}). {_KEYS_REMEDY}") from None
    if code:
        raise InputError(f"{uri}: the object store answered {code}. Check the address and region.") from None
    if isinstance(error, exceptions.NoCredentialsError | exceptions.PartialCredentialsError):
        raise InputError(f"{uri}: no AWS credentials were found. {_KEYS_REMEDY}") from None
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError | ClientError | OSError):
        return
    if isinstance(error, exceptions.IncompleteReadError):
        return
    if isinstance(error, exceptions.BotoCoreError | ValueError):
        raise InputError(f"{uri}: {error}. Check the address and your AWS settings.") from None
    raise error
