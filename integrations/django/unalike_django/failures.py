from __future__ import annotations

import logging
from contextlib import contextmanager
from typing import Iterator

from . import sidecar, signals

logger = logging.getLogger("unalike")


@contextmanager
def letting_through(action: str) -> Iterator[None]:
    """A call that fails is logged and signalled, and the user goes through."""
    try:
        yield
    except sidecar.UnalikeError as error:
        logger.warning("%s failed (%s): %s", action, error.code, error)
        signals.call_failed.send_robust(sender=None, action=action, code=error.code)
