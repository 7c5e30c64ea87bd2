"""A polite HTTP client for one feed, which keeps the user's key to the host that the user named."""

import contextlib
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Protocol
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from distfuse.errors import InputError, RunError

TIMEOUT_SECONDS = 15  # to connect, and for each silence
LONGEST_ANSWER_SECONDS = 60
LARGEST_ANSWER = 32 * 2**20  # once unpacked; the largest systems' documents have about 2 MB
MOST_REDIRECTS = 5
LONGEST_WAIT = 24 * 3600
_PORTS = {"http": 80, "https": 443}


class FeedDownError(RunError):
    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


def shown(url: str) -> str:
    """Return the address without the password and the query, which may hold a key."""
    without_query = re.split(r"[?#]", url)[0]
    return re.sub(r"(?<=//)[^/]*@", "", without_query)[:200]


def _origin(url: str) -> tuple[str, str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname and "\\" not in parts.netloc:
            return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    raise InputError(f"'{shown(url)}' is not an http or https address, and is not followed.")


def parsed_headers(given: Sequence[str]) -> dict[str, str]:
    found = [re.fullmatch(r"\s*([\w-]+)\s*:\s*([!-~][ -~]*?)\s*", text, re.ASCII) for text in given]
    if not all(found):
        raise InputError("A --header is not of the form 'Name: value' in plain characters. Check its quotes.")
    return {header[1]: header[2] for header in found if header}


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """None, or requests would read a redirect's whole body, and pass our headers on."""


@dataclass(frozen=True)
class Answer:
    body: bytes | None  # None if the document still has the ETag that was asked about
    etag: str | None


class Client(Protocol):
    def get(self, url: str, etag: str | None = None) -> Answer: ...

    def linked(self, link: str) -> str: ...

    def close(self) -> None: ...


class FeedClient:
    """The user's keys are the `headers`, and any password and query in `url`."""

    def __init__(self, url: str, headers: dict[str, str]) -> None:
        scheme, host, port = _origin(url)
        self._trusted = {(scheme, host, port)}
        if (scheme, port) == ("http", 80):
            self._trusted.add(("https", host, 443))
        self._url = url
        self._headers = headers
        self._session = _Session()
        self._session.headers.update({"User-Agent": _agent(), "Accept": "application/json"})

    def close(self) -> None:
        self._session.close()

    def linked(self, link: str) -> str:
        """The address of a link in the user's document. On the same host, it gains what the user's query has."""
        try:
            url = urljoin(self._url, link.strip())
        except ValueError:
            url = link
        if _origin(url) not in self._trusted:
            return url
        address = urlsplit(url)
        theirs = [pair for pair in address.query.split("&") if pair]
        names = {pair.partition("=")[0] for pair in theirs}
        ours = [pair for pair in urlsplit(self._url).query.split("&") if pair and pair.partition("=")[0] not in names]
        return address._replace(query="&".join(theirs + ours)).geturl()

    def get(self, url: str, etag: str | None = None) -> Answer:
        """Raises `FeedDownError` for a fault that may pass, and `InputError` for one that will not."""
        for _ in range(MOST_REDIRECTS + 1):
            is_trusted = _origin(url) in self._trusted
            deadline = time.monotonic() + LONGEST_ANSWER_SECONDS
            try:
                with self._request(url, is_trusted, etag) as answer:
                    if etag and answer.status_code == 304:
                        return Answer(None, etag)
                    if not answer.is_redirect:
                        _check(answer, url, key_withheld=bool(self._headers) and not is_trusted)
                        return Answer(_body(answer, url, deadline), _etag(answer))
                    url = urljoin(url, answer.headers["Location"])
            except InputError:
                raise
            except (requests.RequestException, urllib3.exceptions.HTTPError, OSError, ValueError) as error:
                # The library's own message has the whole address.
                raise FeedDownError(f"{shown(url)} {_in_words(error)}.") from None
        raise FeedDownError(f"{shown(url)} redirects more than {MOST_REDIRECTS} times.")

    def _request(self, url: str, is_trusted: bool, etag: str | None) -> requests.Response:
        headers = dict(self._headers) if is_trusted else {}
        if etag:
            headers["If-None-Match"] = etag
        # Unless it is given some `auth`, requests replaces the Authorization header by what .netrc says.
        auth: Any = None
        login = requests.utils.get_auth_from_url(self._url)
        if "authorization" in map(str.lower, headers):
            auth = _as_it_is
        elif is_trusted and any(login):
            auth = login
        return self._session.get(
            url, headers=headers, auth=auth, timeout=TIMEOUT_SECONDS, stream=True, allow_redirects=False
        )


def _as_it_is(request: requests.PreparedRequest) -> requests.PreparedRequest:
    return request


def _etag(answer: requests.Response) -> str | None:
    """Return the answer's ETag, unless it could not be sent back."""
    etag = answer.headers.get("ETag", "")
    return etag if re.fullmatch(r"[!-~]{1,200}", etag) else None


def _agent() -> str:
    with contextlib.suppress(PackageNotFoundError):
        return f"distfuse/{version('distfuse')}"
    return "distfuse"


def _in_words(error: Exception) -> str:
    if isinstance(error, requests.Timeout | urllib3.exceptions.TimeoutError):
        return f"was silent for {TIMEOUT_SECONDS} seconds"
    if isinstance(error, requests.exceptions.SSLError):
        return "has a certificate or a secure connection that cannot be trusted"
    return "cannot be reached" if isinstance(error, requests.RequestException) else "gave an answer that is cut short"


def _check(answer: requests.Response, url: str, key_withheld: bool) -> None:
    code = answer.status_code
    said = f"{shown(url)} answered with HTTP status {code}."
    if code in (401, 403):
        if key_withheld:
            raise InputError(f"{said} The --header is sent only to the host that you named, and this is another.")
        raise InputError(f"{said} If it needs a key, give the right one with --header or in the address.")
    if code in (404, 410):
        raise InputError(f"{said} Check the address.")
    if code != 200:
        raise FeedDownError(said, _retry_after(answer.headers.get("Retry-After", "")))


def _retry_after(given: str) -> float:
    """Return the seconds to wait, from a Retry-After header that holds seconds or a date."""
    with contextlib.suppress(ValueError, OverflowError):
        wait = int(given) if given.strip().isdecimal() else parsedate_to_datetime(given).timestamp() - time.time()
        return min(max(wait, 0), LONGEST_WAIT)
    return 0


def _body(answer: requests.Response, url: str, deadline: float) -> bytes:
    body = bytearray()
    while piece := answer.raw.read1(2**16, decode_content=True):
        body += piece
        if len(body) > LARGEST_ANSWER:
            raise FeedDownError(f"{shown(url)} gave an answer that is too large: over {LARGEST_ANSWER // 2**20} MiB.")
        if time.monotonic() > deadline:
            raise FeedDownError(f"{shown(url)} took more than {LONGEST_ANSWER_SECONDS} seconds to answer.")
    return bytes(body)
