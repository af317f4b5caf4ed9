from __future__ import annotations

from typing import Any

from django.apps import AppConfig
from django.contrib.auth import get_user_model
from django.core import checks
from django.core.signals import setting_changed
from django.db.models.signals import post_save, pre_delete, pre_save


def _forget_setting(**kwargs: Any) -> None:
    from .conf import config

    config.cache_clear()


class UnalikeConfig(AppConfig):
    name = "unalike_django"
    verbose_name = "Unalike"

    def ready(self) -> None:
        from . import receivers
        from .checks import check_setup

        checks.register(check_setup)
        setting_changed.connect(_forget_setting)
        # A proxy of the user model sends signals in its own name.
        for model in self.apps.get_models():
            if issubclass(model, get_user_model()):
                pre_save.connect(receivers.user_saving, sender=model)
                post_save.connect(receivers.user_saved, sender=model)
                pre_delete.connect(receivers.user_deleting, sender=model)
