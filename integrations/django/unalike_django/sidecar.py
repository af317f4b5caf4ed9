"""Calls to the sidecar. http.client follows no redirect and uses no proxy, which suits requests with passwords."""

from __future__ import annotations

import json
import socket
import threading
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timezone
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any

from django.utils.dateparse import parse_datetime
from django.views.decorators.debug import sensitive_variables

from .conf import Config, config

MAX_REPLY_BYTES = 32 * 1024

# For each sidecar that has let a call time out, the thread that waits for it to answer again.
_watchers: dict[tuple[str, int], threading.Thread] = {}


class UnalikeError(Exception):
    """A failed call. `code` is one of the library's, and the message holds no address or password."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class LaterCheck:
    state: str
    verdict: str | None = None
    code: str | None = None
    mailto: str | None = None
    standing_mailto: str | None = None
    to: str | None = None
    senders: tuple[str, ...] = ()
    mailed: int = 0
    confirmations: int = 0
    needed: int = 0
    checked_at: datetime | None = None
    flagged_at: datetime | None = None

    @property
    def change_by(self) -> datetime | None:
        """When the grace of a flag ends, on a site that requires a change."""
        return self.flagged_at + config().grace if self.flagged_at and config().when_reused == "require" else None

    @property
    def must_change(self) -> bool:
        return self.change_by is not None and self.change_by <= datetime.now(timezone.utc)


@sensitive_variables()
def _post(sidecar: Config, route: str, fields: dict[str, str | None]) -> tuple[int, bytes]:
    connection = (
        HTTPSConnection(sidecar.host, sidecar.port, timeout=sidecar.timeout, context=sidecar.tls)
        if sidecar.tls
        else HTTPConnection(sidecar.host, sidecar.port, timeout=sidecar.timeout)
    )
    body = json.dumps({name: value for name, value in fields.items() if value is not None})
    headers = {"Authorization": f"Bearer {sidecar.token}", "Content-Type": "application/json"}
    with closing(connection):
        connection.request("POST", f"{sidecar.path}/v1/{route}", body.encode(), headers)
        with connection.getresponse() as response:
            return response.status, response.read(MAX_REPLY_BYTES)


def _watch(sidecar: Config) -> None:
    """Ends once a call no longer hangs. One that is refused at once costs a request nothing."""
    while True:
        try:
            _post(sidecar, "site", {})
        except socket.timeout:
            continue
        except (OSError, HTTPException):
            pass
        return


@sensitive_variables()
def call(route: str, **fields: str | None) -> dict[str, Any]:
    """After one call has timed out, the others fail at once until the sidecar answers again."""
    sidecar = config()
    watcher = _watchers.get((sidecar.host, sidecar.port))
    if watcher and watcher.is_alive():
        raise UnalikeError("unavailable", "The sidecar has not answered since a call timed out.")
    try:
        status, raw = _post(sidecar, route, fields)
    except (OSError, HTTPException) as error:
        watcher = _watchers.get((sidecar.host, sidecar.port))
        if isinstance(error, socket.timeout) and not (watcher and watcher.is_alive()):
            watcher = threading.Thread(target=_watch, args=[sidecar], name="unalike-watcher", daemon=True)
            _watchers[sidecar.host, sidecar.port] = watcher
            watcher.start()
        raise UnalikeError("unavailable", f"Cannot reach the sidecar ({type(error).__name__}).") from None
    try:
        reply = json.loads(raw)
        if status == 200 and isinstance(reply, dict):
            return reply
        raise UnalikeError(str(reply["error"]["code"]), str(reply["error"]["message"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        raise UnalikeError("unavailable", f"The server did not answer as a sidecar does (status {status}).") from None


def last_check(email: str, user: str | None = None) -> LaterCheck:
    reply = call("last-check", email=email, user=user)
    if "state" not in reply:
        raise UnalikeError("unavailable", "The server did not answer as a sidecar does.")
    alike = ("state", "verdict", "code", "mailto", "to", "mailed", "confirmations", "needed")
    return LaterCheck(
        **{name: reply[name] for name in alike if name in reply},
        standing_mailto=reply.get("standingMailto"),
        senders=tuple(reply.get("from", ())),
        checked_at=parse_datetime(reply.get("checkedAt", "")),
        flagged_at=parse_datetime(reply.get("flaggedAt", "")),
    )
