"""What the banner's template is given."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone
from typing import Any

from django.http import HttpRequest

from . import accounts
from .conf import config
from .sidecar import LaterCheck

PROBLEM = "unalike_problem"
# The banner is on every page, so an outcome that asks for nothing leaves it after this time.
NEWS = timedelta(minutes=30)


def check_of(request: HttpRequest) -> LaterCheck | None:
    """Of the request's own user, whoever else a view has put into its context. A request reads it once."""
    user = getattr(request, "user", None)
    if user is None:
        return None
    checks: dict[Any, LaterCheck | None] = request.__dict__.setdefault("_unalike_checks", {})
    if user.pk not in checks:
        checks[user.pk] = accounts.last_check(user)
    return checks[user.pk]


def context_of(request: HttpRequest, is_full: bool) -> dict[str, Any]:
    check = check_of(request)
    is_own = hasattr(request, "user") and request.user.is_authenticated and request.user.has_usable_password()
    is_ignored = check is not None and check.verdict == "reused" and config().when_reused == "ignore"
    is_news = check is not None and check.checked_at and datetime.now(timezone.utc) < check.checked_at + NEWS
    return {
        "check": None if is_ignored and not is_full else check,
        "full": is_full and is_own,
        "is_news": is_news,
        "problem": request.session.pop(PROBLEM, None) if is_own and hasattr(request, "session") else None,
        "change_view": config().change_view,
        "next": request.get_full_path(),
    }
