"""What Unalike needs to know of a user."""

from __future__ import annotations

import unicodedata

from django.contrib.auth.base_user import AbstractBaseUser

from .conf import config


def address_of(user: AbstractBaseUser) -> str:
    return str(getattr(user, user.get_email_field_name(), None) or "").strip()


def is_same_address(one: str, other: str) -> bool:
    return unicodedata.normalize("NFC", one.lower()) == unicodedata.normalize("NFC", other.lower())


def has_password(user: AbstractBaseUser) -> bool:
    """Whether a password could log this user in."""
    return bool(user.is_active and user.has_usable_password())


def is_verified(user: AbstractBaseUser) -> bool:
    function = config().is_verified
    return bool(function and function(user))
