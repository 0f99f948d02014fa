"""Tell a URL from a path, and keep secrets out of both."""

import re

from scaledflow.estimators.errors import InputError

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+]+://")
_SECRET = re.compile(r"://[^/@\s]*:[^@\s]*@|://\S*\?\S*=\S*")


def is_url(place: object) -> bool:
    return isinstance(place, str) and bool(_URL.match(place))


def without_secret(place: str) -> str:
    """A place is named in logs, the manifest and the report, so the refusal does not repeat it."""
    if _SECRET.search(place):
        raise InputError("a URL may hold no password or token. Give credentials in the environment.")
    if place.startswith(("postgres://", "postgresql://")):
        raise InputError("a database is not a path. Name the variable with its address as database_env under [data].")
    return place


def masked(text: str) -> str:
    """A library's words, without any password or token in a URL that they quote."""
    return _SECRET.sub("://...", text)
