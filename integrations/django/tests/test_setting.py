import json
import os
import re
from ast import literal_eval
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from django.conf import settings
from django.core import checks
from django.core.management import call_command
from django.utils import translation
from django.utils.translation import templatize

from unalike_django import sidecar

from .world import SiteTest, configured


class Setting(SiteTest):
    def test_a_mistake_is_named_at_start(self):
        self.assertEqual(checks.run_checks(), [])
        mistakes = {
            "URL": "localhost:7300",
            "TOKEN": "beside the file",
            "TOKEN_FILE": "manage.py",
            "CA_FILE": "with plain HTTP",
            "TIMEOUT": "3",
            "IS_VERIFIED": "no.such.function",
            "TIME_OUT": 3,
            "WHEN_REUSED": "lock",
            "GRACE_DAYS": "7",
            "OPEN_VIEWS": "home",
        }
        for key, value in mistakes.items():
            with self.subTest(key), configured(**{key: value}):
                self.assertIn(f'UNALIKE["{key}"]', checks.run_checks()[0].msg)

    def test_a_missing_part_is_named_at_start(self):
        parts = {
            "IS_VERIFIED": {"UNALIKE": {key: settings.UNALIKE[key] for key in ("URL", "TOKEN_FILE")}},
            "UnalikeBackend": {"AUTHENTICATION_BACKENDS": ["django.contrib.auth.backends.ModelBackend"]},
            "ReuseValidator": {"AUTH_PASSWORD_VALIDATORS": []},
            "unalike_django.urls": {"ROOT_URLCONF": "django.contrib.auth.urls"},
            "RequiredChangeMiddleware": {"UNALIKE": {**settings.UNALIKE, "WHEN_REUSED": "require"}},
        }
        for part, changed in parts.items():
            with self.subTest(part), self.settings(**changed):
                self.assertEqual([part in each.msg for each in checks.run_checks()], [True])

    def test_each_phrase_is_translated_into_each_language_of_the_consent_pages(self):
        template = Path(sidecar.__file__).with_name("templates") / "unalike/banner.html"
        phrases = [literal_eval(each) for each in re.findall(r"gettext\((u?'.*?')\)", templatize(template.read_text()))]
        self.assertGreater(len(phrases), 20)
        for language in set(os.environ["UNALIKE_LANGUAGES"].split()) - {"en"}:
            with translation.override(language):
                self.assertEqual([each for each in phrases if translation.gettext(each) == each], [], language)

    def test_a_token_file_is_read_as_windows_saves_it(self):
        token = Path(settings.UNALIKE["TOKEN_FILE"]).read_text().strip()
        for encoding in ("utf-8-sig", "utf-16"):
            with TemporaryDirectory() as folder, configured(TOKEN_FILE=Path(folder, "token")):
                Path(folder, "token").write_bytes(f"{token}\r\n".encode(encoding))
                self.assertEqual(sidecar.call("site")["name"], "site-1")

    def test_a_sidecar_under_an_unknown_authority_is_refused(self):
        with configured(**{**json.loads(os.environ["UNALIKE_OTHER"]), "CA_FILE": None}):
            self.assertRaisesRegex(sidecar.UnalikeError, "SSLCertVerificationError", sidecar.call, "site")

    def test_the_migration_matches_the_model(self):
        output = StringIO()
        call_command("makemigrations", "unalike_django", dry_run=True, stdout=output)
        self.assertIn("No changes", output.getvalue())
