"""The one S3 client, with its policy for retries and its translation of the store's errors into messages."""

import contextlib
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
_CONFLICT = 409  # another conditional put is under way, and ours should be tried again
_KEYS_REMEDY = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE, or the instance's role."
_EXPIRED_CODES = {"ExpiredToken", "ExpiredTokenException", "TokenRefreshRequired"}
_public_buckets: set[tuple[str, Any]] = set()


class _Refused(InputError):
    """The store refused a request for want of good keys."""


def _settings() -> tuple[tuple[str, str], ...]:
    return tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))


def filesystem(anonymous: bool = False) -> Any:
    return _filesystem(_settings(), anonymous)


@functools.lru_cache(maxsize=2)
def _filesystem(_aws_settings: tuple[tuple[str, str], ...], anonymous: bool) -> Any:
    import s3fs
    from botocore.config import Config

    # Many stores other than Amazon's reject the checksums that botocore now sends by default.
    checksums = {
        name: os.environ.get(f"AWS_{name.upper()}", "when_required")
        for name in ("request_checksum_calculation", "response_checksum_validation")
        if name in Config.OPTION_DEFAULTS
    }
    client = s3fs.S3FileSystem(
        max_concurrency=1,  # or a read takes several requests, which may see different versions of a file
        anon=anonymous,
        use_listings_cache=False,  # other processes write while we read
        skip_instance_cache=True,
        config_kwargs={"connect_timeout": 5, "read_timeout": 15, "retries": {"total_max_attempts": 1}, **checksums},
    )
    client.retries = 1  # s3fs nests its retries inside one another and around botocore's; `call` has the only loop
    return client


def call(uri: str, operation: Callable[[Any], T], writes: bool = False) -> T:
    """Run an idempotent operation on the filesystem. A bucket that refuses our keys may still be open to anyone."""
    bucket = _bucket_of(uri), _settings()
    if not writes and bucket in _public_buckets:
        with contextlib.suppress(_Refused):
            return _patiently(uri, operation, anonymous=True)
    try:
        return _patiently(uri, operation, anonymous=False)
    except _Refused as refusal:
        _filesystem.cache_clear()  # the keys may be renewed in their file
        attempts = (False,) if writes else (False, True)  # with our keys, and then for a read without any
        for anonymous in attempts:
            with contextlib.suppress(InputError):
                result = _patiently(uri, operation, anonymous)
                if anonymous:
                    _public_buckets.add(bucket)
                return result
        raise InputError(str(refusal)) from None


def _bucket_of(uri: str) -> str:
    return uri.removeprefix("s3://").split("/")[0]


def _list_one(uri: str, client: Any) -> None:
    client.call_s3("list_objects_v2", Bucket=_bucket_of(uri), MaxKeys=1)


def _patiently(uri: str, operation: Callable[[Any], T], anonymous: bool) -> T:
    """Run the operation, and try again for up to PATIENCE_SECONDS after a fault that may pass."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    pause = 0.2
    while True:
        try:
            return operation(filesystem(anonymous))
        except Exception as error:
            _raise_if_lasting(uri, _with_reason(uri, error, anonymous))
            if time.monotonic() + pause > deadline:
                raise InputError(
                    f"{uri}: the object store did not answer for {PATIENCE_SECONDS} seconds "
                    f"({type(error).__name__}). Check the network and AWS_ENDPOINT_URL."
                ) from None
        time.sleep(pause)
        pause = min(2 * pause, 3)


def _with_reason(uri: str, error: Exception, anonymous: bool) -> Exception:
    """Return the error, or one that says more. The answer to a HEAD has no body, but that to a listing has."""
    try:
        if _answer(error)[0] == "400":
            _list_one(uri, filesystem(anonymous))
    except Exception as told:
        return told
    return error


def _answer(error: Exception) -> tuple[str | None, int]:
    """The store's code and HTTP status."""
    response = getattr(error.__cause__ or error, "response", None) or {}
    code = response.get("Error", {}).get("Code")
    http_status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return code, http_status


def _raise_if_lasting(uri: str, error: Exception) -> None:
    """Raise an error with a remedy, unless the fault may pass.

    Servers echo keys in their messages, so only an error's code is ever passed on.
    """
    from aiohttp import ClientError
    from botocore import exceptions

    code, http_status = _answer(error)
    lapsed = isinstance(error, exceptions.TokenRetrievalError | exceptions.SSOError)
    if code in _EXPIRED_CODES or lapsed or "credentials are still expired" in str(error):
        raise _Refused(
            f"{uri}: the temporary AWS keys have expired. Renew them and run the same command again: "
            "a run resumes where it stopped."
        ) from None
    if code == "NoSuchBucket":
        raise InputError(f"{uri}: the bucket does not exist. Create it, or correct its name.") from None
    if isinstance(error, FileNotFoundError):
        raise FileNotFoundError(uri) from None
    if code in _PASSING_CODES or http_status >= 500 or http_status in (_CONFLICT, 429):
        return
    if isinstance(error, PermissionError) or http_status in (401, 403):
        raise _Refused(f"{uri}: the object store refused access ({code}). {_KEYS_REMEDY}") from None
    if code:
        raise InputError(f"{uri}: the object store answered {code}. Check the address and region.") from None
    if isinstance(error, exceptions.NoCredentialsError | exceptions.PartialCredentialsError):
        raise _Refused(f"{uri}: no AWS credentials were found. {_KEYS_REMEDY}") from None
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError | ClientError | OSError):
        return
    if isinstance(error, exceptions.IncompleteReadError):
        return
    if isinstance(error, exceptions.BotoCoreError | ValueError):
        raise InputError(f"{uri}: {error}. Check the address and your AWS settings.") from None
    raise error


def _address(uri: str) -> dict[str, str]:
    bucket, _, key = uri.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


def etag_of(uri: str) -> str | None:
    """The store's name for an object's present content. None if there is no such object."""
    try:
        return str(call(uri, lambda fs: fs.call_s3("head_object", **_address(uri)), writes=True)["ETag"])
    except FileNotFoundError:
        return None


def put_if(uri: str, content: bytes, etag: str | None) -> bool:
    """Write only if the object still has this `etag`, or with None only if it does not exist. Says whether it did."""
    # Some stores match an ETag only without its quotes.
    conditions = [{"IfMatch": spelling} for spelling in dict.fromkeys([etag, etag.strip('"')])] if etag else []

    def put(client: Any) -> bool:
        for condition in conditions or [{"IfNoneMatch": "*"}]:
            try:
                client.call_s3("put_object", **_address(uri), Body=content, **condition)
            except Exception as error:
                code, http_status = _answer(error)
                is_spelling_refused = http_status == 400 and condition in conditions[:-1]
                if code == "NotImplemented":  # an old store, which leaves only the check that locks make afterwards
                    client.pipe_file(uri, content)
                elif http_status == 412 or code == "NoSuchKey" or is_spelling_refused:
                    continue
                else:
                    raise
            return True
        # This may be the retry of a put whose answer was lost.
        with contextlib.suppress(FileNotFoundError):
            return bool(client.cat_file(uri) == content)
        return False

    return call(uri, put, writes=True)


def copy(source: str, target: str) -> None:
    """Copy an object within the store, so that the content does not travel again."""
    call(target, lambda fs: fs.call_s3("copy_object", **_address(target), CopySource=_address(source)), writes=True)
