"""Names, at start, each part of the set-up without which users would quietly go unchecked."""

from __future__ import annotations

from typing import Any, Iterable

from django.conf import settings
from django.core import checks
from django.core.exceptions import ImproperlyConfigured
from django.urls import NoReverseMatch, reverse
from django.utils.module_loading import import_string

from .backends import UnalikeBackend
from .conf import config
from .middleware import RequiredChangeMiddleware
from .validators import ReuseValidator


def _lacks(paths: Iterable[str], wanted: type) -> bool:
    found = (import_string(path) for path in paths)
    return not any(isinstance(each, type) and issubclass(each, wanted) for each in found)


def _lacks_url(name: str) -> bool:
    try:
        return not getattr(settings, "ROOT_URLCONF", None) or not reverse(name)
    except NoReverseMatch:
        return True


def check_setup(**kwargs: Any) -> list[checks.CheckMessage]:
    try:
        is_required = config().when_reused == "require"
    except ImproperlyConfigured as error:
        return [checks.Error(str(error), id="unalike.E001")]
    missing = {
        "E002": is_required and _lacks(settings.MIDDLEWARE, RequiredChangeMiddleware) and (
            'WHEN_REUSED = "require" needs "unalike_django.middleware.RequiredChangeMiddleware" in MIDDLEWARE.'
        ),
        "E003": is_required and _lacks_url(config().change_view) and (
            'WHEN_REUSED = "require" needs the URL that UNALIKE["CHANGE_VIEW"] names, by default "password_change".'
        ),
        "W001": "IS_VERIFIED" not in settings.UNALIKE and (
            'UNALIKE lacks "IS_VERIFIED", so a login enrols nobody who has not confirmed a check by mail. '
            "Give a function of the user, or None if this site does not verify addresses."
        ),
        "W002": _lacks(settings.AUTHENTICATION_BACKENDS, UnalikeBackend) and (
            'AUTHENTICATION_BACKENDS lacks "unalike_django.backends.UnalikeBackend", so logins are not reported.'
        ),
        "W003": _lacks((each["NAME"] for each in settings.AUTH_PASSWORD_VALIDATORS), ReuseValidator) and (
            'AUTH_PASSWORD_VALIDATORS lacks "unalike_django.validators.ReuseValidator", so no new password is checked.'
        ),
        "W004": _lacks_url("unalike:act") and (
            'The URLs lack path("unalike/", include("unalike_django.urls")), so the banner can offer no check.'
        ),
    }
    levels = {"E": checks.Error, "W": checks.Warning}
    return [levels[name[0]](message, id=f"unalike.{name}") for name, message in missing.items() if message]
