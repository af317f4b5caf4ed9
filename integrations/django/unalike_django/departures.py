"""Removals. Each is stored in the transaction that causes it, and sent until the sidecar has taken it."""

from __future__ import annotations

import threading
import time

from django.contrib.auth import get_user_model
from django.contrib.auth.base_user import AbstractBaseUser
from django.db import connections, transaction

from . import claims, sidecar, users
from .failures import letting_through
from .models import Claim, Departure

INLINE_SECONDS = 0.5
RETRY_SECONDS = 10

_in_background = threading.Lock()
_wake = threading.Event()


def record(user: AbstractBaseUser, address: str) -> None:
    if address:
        Departure.objects.create(user=str(user.pk), address=address)
        claims.give_up(user, address)
        transaction.on_commit(send, using=user._state.db)


def _tell(departure: Departure) -> None:
    """Goes by what the user is now, so that a departure which is sent late, or twice, undoes nothing newer."""
    user = get_user_model()._base_manager.filter(pk=departure.user).first()
    address = users.address_of(user) if user and users.has_password(user) else ""
    if users.is_same_address(address, departure.address):
        return
    # Only a user who proved the address under release 2 can have a set that names no user.
    claim = claims.given_up(departure.address)
    who = {"user": departure.user, "address": "verified" if claims.is_proved(claim) else "unverified"}
    try:
        if address:
            sidecar.call("address-changed", oldEmail=departure.address, newEmail=address, **who)
    except sidecar.UnalikeError as error:
        if error.code != "invalid-account":
            raise
        address = ""
    if not address:
        sidecar.call("remove", email=departure.address, **who)
    if claim and claim.proved:
        claim.delete()


def _send_until(deadline: float) -> bool:
    """Says whether none is left."""
    with letting_through("removal"):
        for rows, tell in ((Departure.objects, _tell), (Claim.objects.filter(user=None), claims.release)):
            while row := rows.order_by("pk").first():
                if time.monotonic() > deadline:
                    return False
                try:
                    tell(row)
                except sidecar.UnalikeError as error:
                    if error.code != "invalid-account":
                        raise
                row.delete()
        return True
    return False


def _keep_sending() -> None:
    try:
        while not _send_until(float("inf")):
            connections.close_all()
            _wake.wait(RETRY_SECONDS)
            _wake.clear()
    finally:
        connections.close_all()
        _in_background.release()


def send() -> None:
    """A request waits for a few removals, or for one failure. A thread takes over the rest."""
    if _in_background.locked():
        return
    if not _send_until(time.monotonic() + INLINE_SECONDS) and _in_background.acquire(blocking=False):
        threading.Thread(target=_keep_sending, name="unalike-removals", daemon=True).start()


def send_if_any() -> None:
    """Finds those that a process left behind when it ended."""
    if Departure.objects.exists() or Claim.objects.filter(user=None).exists():
        _wake.set()
        send()
