"""A site with Django's own sign-up, login and password forms, and the banner on its home page."""

from django.contrib.auth import login
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.views import LoginView, LogoutView, PasswordChangeView
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.template import engines
from django.urls import include, path


class SignUpForm(UserCreationForm):
    class Meta(UserCreationForm.Meta):
        fields = ("username", "email")


def sign_up(request):
    login(request, SignUpForm(request.POST).save())
    return redirect("/")


async def asynchronous(request):
    return render(request, "base.html")


def account(request):
    page = engines["django"].from_string("{% load unalike %}{% unalike_banner full=True %}")
    return HttpResponse(page.render(request=request))


urlpatterns = [
    path("unalike/", include("unalike_django.urls")),
    path("async/", asynchronous),
    path("account/", account),
    path("logout/", LogoutView.as_view(next_page="/"), name="logout"),
    path("", lambda request: render(request, "base.html")),
    path("sign-up/", sign_up),
    path("login/", LoginView.as_view(template_name="base.html"), name="login"),
    path("password/", PasswordChangeView.as_view(success_url="/", template_name="base.html"), name="password_change"),
]
