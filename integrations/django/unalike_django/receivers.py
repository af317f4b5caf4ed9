"""Notices that a user has left an address, or can no longer log in with a password."""

from __future__ import annotations

from typing import Any, Collection

from django.contrib.auth.base_user import AbstractBaseUser

from . import departures, users


def user_saving(instance: AbstractBaseUser, using: str, update_fields: Collection[str] | None, **kwargs: Any) -> None:
    watched = {instance.get_email_field_name(), "password", "is_active"}
    matters = instance.pk is not None and not kwargs["raw"] and (update_fields is None or watched & set(update_fields))
    instance._unalike_before = matters and type(instance)._base_manager.using(using).filter(pk=instance.pk).first()


def user_saved(instance: AbstractBaseUser, **kwargs: Any) -> None:
    before = instance.__dict__.pop("_unalike_before", None)
    if not before:
        return
    has_moved = not users.is_same_address(users.address_of(before), users.address_of(instance))
    if has_moved or (users.has_password(before) and not users.has_password(instance)):
        departures.record(instance, users.address_of(before))


def user_deleting(instance: AbstractBaseUser, **kwargs: Any) -> None:
    """Before the deletion, when a deferred address can still be loaded. Both are in one transaction."""
    departures.record(instance, users.address_of(instance))
