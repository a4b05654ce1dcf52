"""A lock that some imports inside functions take. New code imports at the top instead."""

from threading import RLock

IMPORT_LOCK = RLock()
