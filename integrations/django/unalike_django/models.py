from django.conf import settings
from django.db import models


class Departure(models.Model):
    """A user has left an address, or lost the password, and the sidecar has not been told yet."""

    id = models.BigAutoField(primary_key=True)
    # No foreign key, since the row outlives a deleted user.
    user = models.CharField(max_length=128)
    address = models.TextField()


class Claim(models.Model):
    """Whose address it was under release 2, which named no users to the sidecar. No new row is written."""

    class Stage(models.TextChoices):
        IDLE = "idle"  # There is nothing to show.
        OWED = "owed"  # The sidecar never took the check.
        OPEN = "open"  # The sidecar's check of this address is this user's.

    # A hash of the address in lower case.
    spelling = models.CharField(max_length=64, primary_key=True)
    address = models.TextField()
    # Null once the user or the address is gone, until the sidecar has been told.
    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    proved = models.BooleanField(default=False)
    stage = models.CharField(max_length=4, choices=Stage.choices, default=Stage.IDLE)
