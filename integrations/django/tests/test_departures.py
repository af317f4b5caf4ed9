import threading
from unittest import mock

from django.contrib import auth
from django.contrib.auth.models import User
from django.db import transaction

from unalike_django import accounts, sidecar, signals
from unalike_django.models import Claim, Departure

from .world import (
    ELSEWHERE,
    OFFER,
    UNLIKE,
    WARNING,
    Person,
    SiteTest,
    at_other_site,
    confirm,
    frozen_sidecar,
    heard,
    new_address,
    until,
    verdict_elsewhere,
)


def enrolled_user(name):
    user = User.objects.create_user(name, new_address(), UNLIKE)
    auth.authenticate(username=name, password=UNLIKE)
    return user


def set_and_save(**fields):
    def change(user):
        for name, value in fields.items():
            setattr(user, name, value)
        user.save(update_fields=fields)

    return change


def update_address(user):
    User.objects.filter(pk=user.pk).update(email=new_address())
    accounts.user_updated(User.objects.get(pk=user.pk), user.email)


def make_unusable(user):
    user.set_unusable_password()
    user.save()


class Departures(SiteTest):
    def setUp(self):
        super().setUp()
        self.configure(IS_VERIFIED=lambda user: True)

    def test_a_password_that_can_no_longer_be_used_is_removed(self):
        ways = {
            "renamed": (set_and_save(first_name="Dana", is_active=True), "reused"),
            "deleted": (lambda user: User.objects.only("pk").filter(pk=user.pk).delete(), "fresh"),
            "unusable": (make_unusable, "fresh"),
            "inactive": (set_and_save(is_active=False), "fresh"),
            "no-address": (set_and_save(email=""), "fresh"),
            "updated": (update_address, "fresh"),
        }
        for name, (change, verdict) in ways.items():
            with self.subTest(name):
                user = enrolled_user(name)
                address = user.email
                change(user)
                self.assertEqual(verdict_elsewhere(address, UNLIKE), verdict)

    def test_a_deletion_that_is_rolled_back_removes_nothing(self):
        user = enrolled_user("dana")
        with transaction.atomic():
            user.delete()
            transaction.set_rollback(True)
        self.assertEqual(verdict_elsewhere(user.email, UNLIKE), "reused")

    def test_a_frozen_sidecar_costs_one_wait_and_a_later_login_makes_up_for_it(self):
        leaving, failures = enrolled_user("dana"), heard(self, signals.call_failed)
        for number in range(19):
            User.objects.create_user(f"other-{number}", new_address(), UNLIKE)
        waiting, post = [], sidecar._post

        def noted(*args):
            waiting.append(threading.current_thread())
            return post(*args)

        with frozen_sidecar(), mock.patch.object(sidecar, "_post", noted), self.assertLogs("unalike") as logs:
            User.objects.all().delete()
            pat = Person(new_address(), UNLIKE)
            pat.log_in()
            self.assertEqual(pat.banner(), "")
            self.assertIsNone(auth.authenticate(username=pat.name, password="a typo"))
        self.assertEqual(waiting.count(threading.current_thread()), 1)
        self.assertEqual({each.kwargs["code"] for each in failures.call_args_list}, {"unavailable"})
        self.assertNotRegex("".join(logs.output), "gmail|granite|typo")
        pat.log_in()
        self.assertIn(OFFER, pat.banner())
        until(lambda: not Departure.objects.exists())
        self.assertEqual(verdict_elsewhere(leaving.email, UNLIKE), "fresh")


class FromRelease2(SiteTest):
    """Its table is still here, and it called the sidecar without `user`."""

    def flagged_then(self):
        dana = Person(new_address(), ELSEWHERE, old=True)
        at_other_site("enroll", email=dana.address, password=ELSEWHERE)
        sidecar.call("check-later", email=dana.address, password=ELSEWHERE, address="unverified")
        Claim.objects.create(spelling=dana.name, address=dana.address, user=dana.user, stage="open")
        confirm(dana.address, until(lambda: sidecar.last_check(dana.address).code))
        until(lambda: sidecar.last_check(dana.address).verdict)
        dana.browser.force_login(dana.user)
        return dana

    def test_a_flag_shows_before_and_after_the_next_login_and_only_to_its_user(self):
        dana = self.flagged_then()
        stranger = Person(dana.address, UNLIKE, old=True)
        stranger.browser.force_login(stranger.user)
        self.assertEqual((WARNING in dana.banner(), stranger.banner()), (True, ""))
        stranger.user.delete()
        self.assertEqual(verdict_elsewhere(dana.address, ELSEWHERE), "reused")
        dana.log_in()
        self.assertEqual((dana.check.verdict, WARNING in dana.banner()), ("reused", True))
        dana.user.delete()
        self.assertEqual(verdict_elsewhere(dana.address, ELSEWHERE), "fresh")
        self.assertFalse(Claim.objects.exists())

    def test_a_flag_follows_a_change_of_address_before_any_login(self):
        dana = self.flagged_then()
        set_and_save(email=new_address())(dana.user)
        self.assertIn(WARNING, dana.banner())
        self.assertEqual(verdict_elsewhere(dana.address, ELSEWHERE), "fresh")

    def test_a_removal_that_was_still_owed_is_made(self):
        address = new_address()
        sidecar.call("enroll", email=address, password=UNLIKE)
        Claim.objects.create(spelling="gone", address=address, proved=True)
        Person(new_address(), UNLIKE, old=True).log_in()
        self.assertEqual(verdict_elsewhere(address, UNLIKE), "fresh")
