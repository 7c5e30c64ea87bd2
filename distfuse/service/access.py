"""Who may read the service: the rule for the token, and its check."""

import base64
import contextlib
import hmac
import ipaddress
import os
import re

from distfuse.errors import InputError
from distfuse.options import ServerOptions

TOKEN_VARIABLE = "DISTFUSE_TOKEN"
SHORTEST_TOKEN = 16


def required_token(options: ServerOptions) -> str | None:
    token = (options.token or os.environ.get(TOKEN_VARIABLE, "")).strip()
    if token and options.public:
        raise InputError(f"Both --public and a token are given. Leave out one, or unset {TOKEN_VARIABLE}.")
    if token and not re.fullmatch(rf"[!-~]{{{SHORTEST_TOKEN},}}", token):
        raise InputError(f"The token must have {SHORTEST_TOKEN} or more plain characters, and no spaces.")
    if not token and not options.public and not _is_loopback(options.host):
        raise InputError(
            f"On the address '{options.host}', other machines could read the service. Set {TOKEN_VARIABLE} to a secret "
            "that they must give, or give --public if the data is public."
        )
    return token or None


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def gives_token(authorization: str, token: str) -> bool:
    """Programs send it as a bearer token. Browsers send it as the password, under any name."""
    scheme, _, credentials = authorization.partition(" ")
    given = credentials.strip().encode()
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given).partition(b":")[2]
        except ValueError:
            return False
    return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(given, token.encode())
