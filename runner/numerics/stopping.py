"""How a block ends early."""


class Stopped(Exception):
    """The stop flag was raised part of the way through a block."""
