"""Tells the sidecar what happens to users. It alone decides whose check it is, and when one is due."""

from __future__ import annotations

import itertools
import re

from django.contrib.auth.base_user import AbstractBaseUser
from django.http import HttpRequest
from django.utils.translation import get_language
from django.views.decorators.debug import sensitive_variables

from . import claims, departures, sidecar, signals, users
from .conf import config
from .failures import letting_through, logger

LANGUAGE_TAG = re.compile(r"[a-z]{2,8}(-[a-z0-9]{1,8}){0,3}", re.IGNORECASE)
NOBODY = "nobody@unalike.invalid"

_unaddressed = itertools.count(1)


def _named(user: AbstractBaseUser) -> dict[str, str]:
    return {"email": users.address_of(user), "user": str(user.pk)}


def _locale() -> str | None:
    language = get_language() or ""
    return language if LANGUAGE_TAG.fullmatch(language) else None


@sensitive_variables()
def _report(route: str, user: AbstractBaseUser, password: str, unproved: str) -> None:
    if not users.address_of(user):
        count = next(_unaddressed)
        raise sidecar.UnalikeError("no-address", f"User {user.pk} has no address. This process has met {count} such.")
    claim = claims.held_by(user)
    is_proved = user.is_active and (users.is_verified(user) or claims.is_proved(claim))
    address = "verified" if is_proved else unproved
    sidecar.call(route, **_named(user), password=password, address=address, locale=_locale())
    if is_proved or route == "check-later":
        claims.taken_over(claim)


@sensitive_variables()
def password_set(user: AbstractBaseUser, password: str) -> None:
    """Starts a later check. The validator calls this once a new password is saved."""
    with letting_through("check"):
        # A site that verifies addresses itself holds the check until it has. Any other lets the consent mails do that.
        _report("check-later", user, password, "verifying" if config().is_verified else "unverified")


@sensitive_variables()
def check_again(user: AbstractBaseUser, password: str) -> None:
    """The user asks for a check of their present password, which the caller has tested."""
    _report("check-later", user, password, "unverified")


@sensitive_variables()
def logged_in(user: AbstractBaseUser, password: str) -> None:
    """The backend calls this. Call it yourself from a backend of your own."""
    with letting_through("enrolment"):
        _report("logged-in", user, password, "unverified")
    departures.send_if_any()


@sensitive_variables()
def login_failed(request: HttpRequest | None, user: AbstractBaseUser | None, attempt: str) -> None:
    """Sends `honey_used` for a honey password. It asks for unknown users too, or its time would show who exists."""
    with letting_through("honey test"):
        named = _named(user) if user and users.address_of(user) else {"email": NOBODY}
        if sidecar.call("is-honey", **named, password=attempt).get("honey") is True and user:
            logger.error("A login as user %s used a honey password: someone has read its set.", user.pk)
            signals.honey_used.send_robust(sender=type(user), request=request, user=user)


def user_updated(user: AbstractBaseUser, old_address: str | None = None) -> None:
    """Call this after a change that sends no signal, such as QuerySet.update, to the address, password or is_active."""
    address = users.address_of(user) if old_address is None else old_address.strip()
    if not users.has_password(user) or not users.is_same_address(address, users.address_of(user)):
        departures.record(user, address)


def _shown(user: AbstractBaseUser) -> tuple[sidecar.LaterCheck, dict[str, str]]:
    """The user's own check, or the one that release 2 kept for the address, and how to name it."""
    check = sidecar.last_check(**_named(user))
    claim = claims.held_by(user) if check.state in ("none", "offered") and not check.verdict else None
    earlier = claim and claims.check_of(claim)
    if earlier and (earlier.verdict == "reused" or earlier.code):
        return earlier, {"email": users.address_of(user)}
    return check, _named(user)


def last_check(user: AbstractBaseUser) -> sidecar.LaterCheck | None:
    """The user's check. None if there is nothing to say, and while Unalike is down."""
    if user.is_authenticated and users.address_of(user):
        with letting_through("reading a check"):
            check, _ = _shown(user)
            return None if check.state == "none" and not check.verdict else check
    return None


def ask_now(user: AbstractBaseUser) -> None:
    """Starts a check that is offered, or sends more mails for one that waits."""
    sidecar.call("ask-now", **_shown(user)[1], locale=_locale())


def cancel_check(user: AbstractBaseUser) -> None:
    sidecar.call("cancel-check", **_shown(user)[1])
