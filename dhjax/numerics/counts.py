"""Counts that fix the shape of a program, and so must be concrete."""

from dhjax.numerics.ranges import Range, is_traced


def whole(name: str, value: object, least: int = 1) -> int:
    """Return a concrete whole number, such as 1e6, as an int."""
    if is_traced(value):
        raise ValueError(f"{name} must be concrete, since it fixes the size of the program")
    number = Range(least).check(name, value)
    if not isinstance(number, float) or number % 1:
        raise ValueError(f"{name} must be one whole number, got {value!r}")
    return int(number)


def bucket(count: int, bits: int) -> int:
    """Round up to so many significant bits, so that nearby counts share a program."""
    unit = 1 << max(count.bit_length() - bits, 0)
    return -(-count // unit) * unit
