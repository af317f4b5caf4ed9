"""The banner's buttons."""

from __future__ import annotations

from django.contrib.auth import authenticate
from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.csrf import csrf_protect
from django.views.decorators.debug import sensitive_post_parameters, sensitive_variables
from django.views.decorators.http import require_POST

from . import accounts, banner, sidecar
from .failures import letting_through


@sensitive_variables()
def _perform(request: HttpRequest) -> str | None:
    """Gives what went wrong, for the banner to say."""
    user, password = request.user, request.POST.get("password")
    with letting_through("button"):
        try:
            if "cancel" in request.POST:
                accounts.cancel_check(user)
            elif password is None:
                accounts.ask_now(user)
            # As a login, so that whatever limits a site puts on guessing hold here too.
            elif authenticate(request, username=user.get_username(), password=password) == user:
                accounts.check_again(user, password)
            else:
                return "wrong-password"
            return None
        except sidecar.UnalikeError as error:
            if error.code != "rate-limited":
                raise
            return error.code
    return "unavailable"


@sensitive_post_parameters()
@require_POST
@csrf_protect
@login_required(redirect_field_name=None)
def act(request: HttpRequest) -> HttpResponse:
    if problem := _perform(request):
        request.session[banner.PROBLEM] = problem
    back = request.POST.get("next", "")
    return HttpResponseRedirect(back if url_has_allowed_host_and_scheme(back, allowed_hosts=None) else "/")
