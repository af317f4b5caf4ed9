from datetime import timezone
from unittest import mock, skipUnless

from asgiref.sync import async_to_sync
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.models import User
from django.db import transaction
from django.test import AsyncClient, Client
from django.utils.formats import date_format

from unalike_django import accounts, sidecar, signals

from .world import (
    ELSEWHERE,
    FRESH,
    OFFER,
    SIMILAR,
    UNLIKE,
    WARNING,
    Person,
    SiteTest,
    at_other_site,
    confirm,
    flagged,
    heard,
    links_to,
    new_address,
    until,
    verdict_elsewhere,
)


class ProvedByMail(SiteTest):
    def test_a_reused_password_is_flagged_until_it_is_changed(self):
        dana = flagged(standing="yes")
        self.assertIn(WARNING, dana.banner())
        self.assertIn('href="/password/"', dana.banner())
        self.assertEqual(Client().get("/").content.strip(), b"")
        dana.change_password(SIMILAR)
        self.assertIn(WARNING, dana.banner())

        # The standing consent serves the checks that follow, so nothing is confirmed here.
        dana.change_password(UNLIKE)
        self.assertNotIn(WARNING, dana.banner())
        until(lambda: FRESH in dana.banner())

    def test_an_old_user_is_offered_a_check_and_follows_it_to_its_outcome(self):
        dana = Person(new_address(), UNLIKE, old=True)
        dana.log_in()
        self.assertEqual((OFFER in dana.banner(), links_to(dana.address)), (True, set()))
        self.assertEqual(dana.browser.post("/unalike/", {"next": "//elsewhere.test"}).url, "/")
        until(lambda: f"The mails went to {dana.address}, from consent@replica-" in dana.banner())
        dana.press()
        until(lambda: len(links_to(dana.address)) == 4)
        dana.confirm()
        self.assertIn(f"On {date_format(dana.check.checked_at.astimezone(timezone.utc).date())} {FRESH}", dana.banner())
        self.assertEqual(verdict_elsewhere(dana.address, UNLIKE), "reused")

        at_other_site("enroll", email=dana.address, password=UNLIKE)
        self.assertIn("Check again", dana.banner("/account/"))
        dana.press(password="a typo")
        self.assertEqual(["not your password" in dana.banner() for _ in "12"], [True, False])
        earlier = links_to(dana.address)
        dana.press(password=UNLIKE)
        dana.confirm(earlier)
        self.assertIn(WARNING, dana.banner())

    def test_an_offer_can_be_declined_but_not_by_another_site(self):
        dana = Person(new_address(), UNLIKE, old=True)
        dana.log_in()
        forged = Client(enforce_csrf_checks=True)
        forged.cookies = dana.browser.cookies
        self.assertEqual(forged.post("/unalike/", {"cancel": ""}).status_code, 403)
        dana.press(cancel="")
        dana.log_in()
        self.assertEqual(dana.banner(), "")

    def test_a_stranger_with_the_address_or_an_alias_sees_and_changes_nothing(self):
        dana = flagged()
        for spelling in (dana.address.upper(), dana.address.replace("@", "+x@")):
            earlier = links_to(dana.address)
            stranger = Person(spelling, UNLIKE)
            stranger.log_in()
            until(lambda: len(links_to(dana.address) - earlier) >= 2)
            self.assertNotIn(WARNING, stranger.banner())
            stranger.user.delete()
        self.assertIn(WARNING, dana.banner())
        self.assertEqual(verdict_elsewhere(dana.address, SIMILAR), "reused")

    def test_a_flag_follows_a_change_of_address_and_shows_in_any_view_and_language(self):
        dana = flagged()
        user = dana.user
        user.email = new_address()
        user.save()
        self.assertEqual(verdict_elsewhere(dana.address, SIMILAR), "fresh")
        browser = AsyncClient()
        browser.cookies = dana.browser.cookies

        async def visit():
            return await browser.get("/async/")

        self.assertContains(async_to_sync(visit)(), WARNING)
        with self.settings(LANGUAGE_CODE="pt-br"):
            self.assertIn("em outro site", dana.banner())

    def test_a_site_chooses_what_a_flag_does(self):
        dana = flagged()
        self.configure(WHEN_REUSED="ignore")
        self.assertEqual(dana.banner(), "")
        with self.settings(MIDDLEWARE=[*settings.MIDDLEWARE, "unalike_django.middleware.RequiredChangeMiddleware"]):
            dana.browser = Client()
            self.configure(WHEN_REUSED="require")
            dana.log_in()
            self.assertIn("You have to change it by", dana.banner())
            self.configure(WHEN_REUSED="require", GRACE_DAYS=0)
            self.assertRedirects(dana.browser.get("/"), "/password/")
            self.assertEqual(dana.browser.post("/logout/").url, "/")
            dana.log_in()
            dana.change_password(SIMILAR)
            self.assertEqual(dana.browser.get("/").status_code, 302)
            dana.change_password(UNLIKE)
            self.assertEqual(dana.browser.get("/").status_code, 200)

    def test_a_sign_up_that_is_rolled_back_starts_nothing(self):
        user = User(username="dana", email=new_address())
        user.set_password(UNLIKE)
        with transaction.atomic():
            user.save()
            transaction.set_rollback(True)
        self.assertEqual(sidecar.last_check(user.email, str(user.pk)).state, "none")

    def test_users_with_no_address_or_a_bad_one_go_through_and_are_reported(self):
        failures = heard(self, signals.call_failed)
        with self.assertLogs("unalike") as logs:
            Person("", UNLIKE).log_in()
            Person("root@localhost", UNLIKE).user.delete()
        codes = [each.kwargs["code"] for each in failures.call_args_list]
        self.assertEqual(codes, ["no-address", "no-address", "invalid-account"])
        self.assertRegex(logs.output[1], r"User \d+ has no address. This process has met 2 such")


class VerifiedByTheSite(SiteTest):
    def setUp(self):
        super().setUp()
        self.verified = {"dana"}
        self.configure(IS_VERIFIED=lambda user: user.username in self.verified)

    def test_a_check_is_held_until_its_user_is_verified_and_logs_in(self):
        dana = Person(new_address(), UNLIKE)
        dana.log_in()
        self.verified.add(dana.name)
        self.assertEqual((dana.banner(), dana.check.state), ("", "held"))
        dana.log_in()
        dana.confirm()
        self.assertEqual(dana.check.verdict, "fresh")

    def test_a_standing_consent_from_elsewhere_leaves_an_old_user_one_button(self):
        address = new_address()
        at_other_site("check-later", email=address, password=ELSEWHERE)
        code = until(lambda: at_other_site("last-check", email=address).get("code"))
        confirm(address, code, standing="yes")
        until(lambda: at_other_site("last-check", email=address)["state"] == "done")
        dana = Person(address, ELSEWHERE, old=True)
        self.verified.add(dana.name)
        dana.log_in()
        dana.press()
        until(lambda: WARNING in dana.banner())

    @skipUnless(hasattr(auth, "aauthenticate"), "Django 5 added it")
    def test_an_asynchronous_login_enrols_too(self):
        user = User.objects.create_user("dana", new_address(), UNLIKE)
        self.assertEqual(async_to_sync(auth.aauthenticate)(username="dana", password=UNLIKE), user)
        self.assertEqual(verdict_elsewhere(user.email, UNLIKE), "reused")

    def test_only_a_honey_password_raises_the_alarm(self):
        user, alarm = User.objects.create_user("dana", new_address(), UNLIKE), heard(self, signals.honey_used)
        auth.authenticate(username="dana", password=UNLIKE)
        with mock.patch.object(sidecar, "call", wraps=sidecar.call) as call:
            for name in ("dana", "nobody"):
                self.assertIsNone(auth.authenticate(username=name, password="a typo"))
        self.assertEqual([each.kwargs["email"] for each in call.call_args_list], [user.email, accounts.NOBODY])
        alarm.assert_not_called()
        # Only someone who has cracked the store knows a honey password, so this one reply is made up.
        with mock.patch.object(sidecar, "call", return_value={"honey": True}), self.assertLogs("unalike", "ERROR"):
            self.assertIsNone(auth.authenticate(username="dana", password="honey"))
        self.assertEqual(alarm.call_args.kwargs["user"], user)
