"""The people and the other member around the site. test/hosts/django.test.ts starts the cluster and both sidecars."""

import json
import os
import re
import socket
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from unittest import mock
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from django.conf import settings
from django.contrib.auth.models import User
from django.test import Client, TransactionTestCase, override_settings

from unalike_django import departures, sidecar

ELSEWHERE, SIMILAR, UNLIKE = "violetharbor2025", "violetharbor2026", "granite-heron-flute"
WARNING, OFFER, FRESH = "at another site", "Do you use this password elsewhere", "no other member site had"


def until(read):
    deadline = time.monotonic() + 60
    while not (value := read()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def configured(**keys):
    """The timeout only ends a hang."""
    return override_settings(UNALIKE={**settings.UNALIKE, "TIMEOUT": 60, **keys})


def at_other_site(route, **fields):
    """Its sidecar has TLS, under a private authority."""
    with configured(**json.loads(os.environ["UNALIKE_OTHER"])):
        return sidecar.call(route, **fields)


def new_address():
    return f"{uuid.uuid4().hex}@gmail.com"


def heard(test, signal):
    receiver = mock.Mock(spec=lambda **kwargs: None)
    signal.connect(lambda **kwargs: receiver(**kwargs), weak=False, dispatch_uid=test.id())
    test.addCleanup(signal.disconnect, dispatch_uid=test.id())
    return receiver


def links_to(address):
    mails = (path.read_text() for path in sorted(Path("cluster/mail").glob("*.eml")))
    return {re.search(r"http://127\.0\.0\.1\S+", mail)[0] for mail in mails if f"To: {address}" in mail}


def confirm(address, code, earlier=frozenset(), **more):
    until(lambda: len(links_to(address) - earlier) >= 2)
    for link in list(links_to(address) - earlier)[:2]:
        form = urlencode({"action": "confirm", "code": code, **more})
        build_opener(ProxyHandler({})).open(link, form.encode()).close()


def verdict_elsewhere(address, password):
    """What another member learns, which shows what this site has enrolled."""
    earlier = links_to(address)
    consent = at_other_site("consent/request", email=address)
    confirm(address, consent["code"], earlier)
    until(lambda: at_other_site("consent/wait", handle=consent["handle"])["state"] == "granted")
    return at_other_site("consent/check", handle=consent["handle"], password=password)["verdict"]


class Person:
    """Signs up by the form, or with `old` has had an account since before the site joined."""

    def __init__(self, address, password, old=False):
        self.name, self.address, self.password, self.browser = uuid.uuid4().hex, address, password, Client()
        if old:
            User.objects.create_user(self.name, address, password)
        else:
            self.post("/sign-up/", username=self.name, email=address, password1=password, password2=password)

    @property
    def user(self):
        return User.objects.get(username=self.name)

    def post(self, path, **form):
        assert self.browser.post(path, form).status_code == 302

    def log_in(self):
        self.post("/login/", username=self.name, password=self.password)

    def change_password(self, new):
        self.post("/password/", old_password=self.password, new_password1=new, new_password2=new)
        self.password = new

    def banner(self, path="/"):
        return self.browser.get(path).content.decode().strip()

    def press(self, **form):
        self.post("/unalike/", **form)

    @property
    def check(self):
        return sidecar.last_check(self.address, str(self.user.pk))

    def confirm(self, earlier=frozenset(), **more):
        confirm(self.address, until(lambda: re.search(r"<b>(\d{6})<", self.banner()))[1], earlier, **more)
        until(lambda: self.check.state == "done")


def flagged(**more):
    address = new_address()
    at_other_site("enroll", email=address, password=ELSEWHERE)
    person = Person(address, SIMILAR)
    person.confirm(**more)
    return person


@contextmanager
def frozen_sidecar():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        with configured(URL=f"http://127.0.0.1:{silent.getsockname()[1]}", TIMEOUT=0.2):
            yield


@override_settings(ROOT_URLCONF="tests.urls", PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"])
class SiteTest(TransactionTestCase):
    def setUp(self):
        self.configure()
        self.addCleanup(until, lambda: not departures._in_background.locked())

    def configure(self, **keys):
        override = configured(**keys)
        override.enable()
        self.addCleanup(override.disable)
