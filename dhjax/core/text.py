"""Users' text, made safe to print."""


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return "".join(x if x.isprintable() else repr(x)[1:-1] for x in text)
