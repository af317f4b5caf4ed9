from __future__ import annotations

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.deprecation import MiddlewareMixin

from . import banner
from .conf import config


class RequiredChangeMiddleware(MiddlewareMixin):
    """Once a flag's grace is over, it sends the user to the form that changes the password. That needs no mail."""

    def process_view(self, request: HttpRequest, *args: Any) -> HttpResponse | None:
        settings, match = config(), request.resolver_match
        # Any logout or login stays open, whichever app provides it, and so do the banner's buttons.
        is_open = match.view_name in (settings.change_view, "unalike:act", *settings.open_views)
        if settings.when_reused != "require" or is_open or (match.url_name or "").endswith(("login", "logout")):
            return None
        check = banner.check_of(request)
        return redirect(settings.change_view) if check and check.must_change else None
