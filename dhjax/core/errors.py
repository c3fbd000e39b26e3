"""Errors of dhjax's own."""


class Unsupported(TypeError):
    """A model or a contract lacks what was asked of it. The message says what would serve."""
