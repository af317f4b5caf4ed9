from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from django import template
from django.db import connections
from django.http import HttpRequest

from .. import banner

register = template.Library()


def _in_own_thread(request: HttpRequest, full: bool) -> dict[str, Any]:
    try:
        return banner.context_of(request, full)
    finally:
        connections.close_all()


@register.inclusion_tag("unalike/banner.html", takes_context=True)
def unalike_banner(context: template.Context, full: bool = False) -> dict[str, Any]:
    """With `full`, as on an account page, it always shows the last outcome and a way to check again."""
    request = getattr(context, "request", None)
    if request is None:
        return {}
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return banner.context_of(request, full)
    # An async view renders on the event loop, where Django forbids the queries that load the user.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_in_own_thread, request, full).result()
