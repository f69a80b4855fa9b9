"""Short names for contents."""

import hashlib


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def seed_of(*purpose: object) -> int:
    """A seed of its own for each purpose."""
    return int(digest(*purpose)[:15], 16)
