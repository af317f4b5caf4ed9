"""The UNALIKE setting."""

from __future__ import annotations

import json
import re
import ssl
from dataclasses import dataclass, field
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, Callable
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser
from django.core.exceptions import ImproperlyConfigured
from django.utils.module_loading import import_string
from django.views.decorators.debug import sensitive_variables

KEYS = (
    *("URL", "TOKEN", "TOKEN_FILE", "CA_FILE", "TIMEOUT", "IS_VERIFIED"),
    *("WHEN_REUSED", "GRACE_DAYS", "CHANGE_VIEW", "OPEN_VIEWS"),
)
TOKEN_FORM = re.compile(r"[A-Za-z0-9._~+/-]{32,512}=*")
DEFAULT_TIMEOUT_SECONDS = 3
DEFAULT_GRACE_DAYS = 7


@dataclass(frozen=True)
class Config:
    host: str
    port: int
    path: str
    tls: ssl.SSLContext | None
    token: str = field(repr=False)
    timeout: float
    is_verified: Callable[[AbstractBaseUser], bool] | None
    when_reused: str
    grace: timedelta
    change_view: str
    open_views: tuple[str, ...]


def _wrong(key: str, cause: str) -> ImproperlyConfigured:
    return ImproperlyConfigured(f'UNALIKE["{key}"] {cause}.')


@sensitive_variables()
def _token(given: dict[str, Any]) -> str:
    if ("TOKEN" in given) == ("TOKEN_FILE" in given):
        raise _wrong("TOKEN", "or TOKEN_FILE must be set, and not both")
    key, token = "TOKEN", given.get("TOKEN")
    if "TOKEN_FILE" in given:
        key = "TOKEN_FILE"
        try:
            raw = Path(given[key]).expanduser().read_bytes()
        except (OSError, TypeError) as error:
            raise _wrong(key, f"cannot be read: {error}") from None
        token = raw.decode(json.detect_encoding(raw), "replace")
    if not isinstance(token, str) or not TOKEN_FORM.fullmatch(token.strip()):
        raise _wrong(key, "must give the sidecar's token alone: 32 to 512 hex or base64 characters, in UTF-8")
    return token.strip()


def _tls(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, TypeError) as error:
        raise _wrong("CA_FILE", f"must be a PEM certificate: {error}") from None


def _is_verified(given: Any) -> Any:
    try:
        function = import_string(given) if isinstance(given, str) else given
    except ImportError as error:
        raise _wrong("IS_VERIFIED", f"cannot be imported: {error}") from None
    if function is not None and not callable(function):
        raise _wrong("IS_VERIFIED", "must be a function of the user, or its dotted path")
    return function


@lru_cache(maxsize=1)
@sensitive_variables()
def config() -> Config:
    given = getattr(settings, "UNALIKE", None)
    if not isinstance(given, dict):
        raise ImproperlyConfigured('Set UNALIKE = {"URL": ..., "TOKEN_FILE": ...}.')
    for key in given:
        if key not in KEYS:
            raise _wrong(key, f"is not one of {', '.join(KEYS)}")
    wrong_url = _wrong("URL", 'must be the sidecar\'s, such as "http://127.0.0.1:7300"')
    try:
        url = urlsplit(str(given.get("URL")).strip())
        port = url.port or (443 if url.scheme == "https" else 80)
    except ValueError:
        raise wrong_url from None
    if url.scheme not in ("http", "https") or not url.hostname:
        raise wrong_url
    if given.get("CA_FILE") and url.scheme != "https":
        raise _wrong("CA_FILE", "needs an https URL")
    timeout = given.get("TIMEOUT", DEFAULT_TIMEOUT_SECONDS)
    if not isinstance(timeout, (int, float)) or not 0 < timeout <= 600:
        raise _wrong("TIMEOUT", "must be a number of seconds, above 0 and at most 600")
    when_reused, grace_days = given.get("WHEN_REUSED", "warn"), given.get("GRACE_DAYS", DEFAULT_GRACE_DAYS)
    if when_reused not in ("ignore", "warn", "require"):
        raise _wrong("WHEN_REUSED", 'must be "ignore", "warn" or "require"')
    if not isinstance(grace_days, (int, float)) or not 0 <= grace_days <= 3650:
        raise _wrong("GRACE_DAYS", "must be a number of days, from 0 to 3650")
    if not isinstance(given.get("OPEN_VIEWS", ()), (list, tuple)):
        raise _wrong("OPEN_VIEWS", "must be a list of URL names")
    return Config(
        host=url.hostname,
        port=port,
        path=url.path.rstrip("/"),
        tls=_tls(given.get("CA_FILE")) if url.scheme == "https" else None,
        token=_token(given),
        timeout=timeout,
        is_verified=_is_verified(given.get("IS_VERIFIED")),
        when_reused=when_reused,
        grace=timedelta(days=grace_days),
        change_view=str(given.get("CHANGE_VIEW", "password_change")),
        open_views=tuple(given.get("OPEN_VIEWS", ())),
    )
