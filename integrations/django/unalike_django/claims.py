"""Reads release 2's records. Its checks belong to an address, until a user who has proved it takes them over."""

from __future__ import annotations

from django.contrib.auth.base_user import AbstractBaseUser

from . import sidecar
from .models import Claim
from .users import address_of, is_same_address


def held_by(user: AbstractBaseUser) -> Claim | None:
    claim: Claim | None = Claim.objects.filter(user=user.pk).first()
    return claim if claim and is_same_address(claim.address, address_of(user)) else None


def check_of(claim: Claim) -> sidecar.LaterCheck | None:
    """One that is done has proved the address, since its mails were confirmed."""
    if claim.stage != Claim.Stage.OPEN:
        return None
    check = sidecar.last_check(claim.address)
    if check.state == "done" and not claim.proved:
        claim.proved = True
        Claim.objects.filter(pk=claim.pk).update(proved=True)
    return check


def is_proved(claim: Claim | None) -> bool:
    if claim and not claim.proved:
        check_of(claim)
    return bool(claim and claim.proved)


def taken_over(claim: Claim | None) -> None:
    if claim and claim.stage != Claim.Stage.IDLE:
        Claim.objects.filter(pk=claim.pk).update(stage=Claim.Stage.IDLE)


def give_up(user: AbstractBaseUser, address: str) -> None:
    Claim.objects.filter(user=user.pk, address__iexact=address).update(user=None)


def given_up(address: str) -> Claim | None:
    claim: Claim | None = Claim.objects.filter(user=None, address__iexact=address).first()
    return claim


def release(claim: Claim) -> None:
    """Erases what the sidecar has for a claim whose user is gone."""
    if is_proved(claim):
        sidecar.call("remove", email=claim.address)
    elif claim.stage == Claim.Stage.OPEN:
        sidecar.call("cancel-check", email=claim.address)
