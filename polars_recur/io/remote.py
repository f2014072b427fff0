"""Files at a URL: the options that reach them, and their failures, told without any secret."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from polars_recur.errors import RecurError

StorageOptions: TypeAlias = Mapping[str, Any]

_URL = r"[a-z][a-z0-9]+://"
# s3fs's names. polars would pass over them, and sign in with whatever keys the machine has.
_SPELLED = {
    "key": "`aws_access_key_id`",
    "secret": "`aws_secret_access_key`",
    "anon": "`aws_skip_signature`",
    "client_kwargs": "`aws_endpoint_url` and `aws_region`",
}


def checked(options: StorageOptions | None) -> dict[str, Any] | None:
    """polars would quote a bad value, or panic at it."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise RecurError(f"`storage_options` must be a dict; got a {type(options).__name__}")
    for name, value in options.items():
        if name in _SPELLED:
            raise RecurError(
                f"`storage_options` takes polars' names: not `{name}`, but {_SPELLED[name]}"
            )
        if not isinstance(value, str | int | float):
            raise RecurError(
                f"`{name}` in `storage_options` must be text, but is a {type(value).__name__}; "
                "check where it comes from"
            )
        if isinstance(value, str) and "\n" in value and not value.startswith("{"):  # Google's JSON
            raise RecurError(f"`{name}` in `storage_options` has a line break; strip it")
    return {
        name: str(value).lower() if isinstance(value, bool) else value
        for name, value in options.items()
    }


def without_secrets(text: str) -> str:
    """Any URL in it loses its password and its query, which may hold a signature."""
    text = re.sub(rf"({_URL})[^\s/@]*@", r"\1", text)
    return re.sub(rf"({_URL}[^\s?]*)\?[^\s=]*=[^\s\"']*", r"\1", text)


def failure(message: str) -> str | None:
    """What went wrong in a store, if that is what a library's message is about.

    A server's answer is never quoted: it may repeat the key, the token or the signature.
    """
    message = without_secrets(message)
    if not re.search(rf"(?<![a-z])(?!file:){_URL}|object-store error", message):
        return None
    path = re.search(r'\(path: (\S+)\)$|inner: "([^"]+)"', message)
    where = "it" if path is None else path[1] or path[2]
    status = re.search(r"status code: (\d{3})|HTTP (\d{3})", message)
    code = re.search(r"<Code>(\w+)</Code>", message)
    number = status and (status[1] or status[2])
    answer = f"HTTP {number}" + (f", {code[1]}" if code else "")
    if "expanded paths were empty" in message:
        return f"no object matches {where}; check the bucket and the pattern"
    if code and code[1] == "NoSuchBucket":
        return f"the bucket of {where} does not exist; check its name and the endpoint"
    if number == "404":
        return (
            f"the store does not have {where} ({answer}); check the name, and end a folder's with /"
        )
    if number in ("401", "403"):
        return (
            f"the store refused access to {where} ({answer}); check the keys in `storage_options`, "
            "that they have not expired, and that they may list and read it"
        )
    if number:
        return (
            f"the store would not give {where} ({answer}); check the endpoint, the region and the "
            "keys in `storage_options`"
        )
    if "error sending request" in message:
        return (
            f"the store did not answer for {where}; check the network, and the endpoint, the "
            "region and the keys in `storage_options`"
        )
    return message.partition("\n")[0]
