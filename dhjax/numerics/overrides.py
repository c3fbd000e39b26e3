"""A check that what a subclass meant to override, it does."""

import dataclasses
import difflib
import inspect

_SIMILAR = 0.8


def require_exact_overrides(cls: type, base: type, shortest: int = 0) -> None:
    """Refuse a field that hides a member of `base`, and a new member that nearly names one.

    Also refuse a method that has the names of its arguments in another order.

    Members of `base` with names shorter than `shortest` are not compared.
    """
    known = [name for name in dir(base) if name[0] != "_" and len(name) >= shortest]
    inherited = {name for parent in cls.__bases__ for name in dir(parent)}
    for name, member in vars(cls).items():
        is_field = isinstance(member, dataclasses.Field)
        if is_field and name in known:
            raise TypeError(f"{cls.__name__}.{name} would hide {base.__name__}.{name}: rename it")
        if name in known:
            _require_order(cls, member, inspect.getattr_static(base, name))
        if is_field or name[0] == "_" or name in inherited:
            continue
        scrambled = [x for x in known if sorted(x) == sorted(name.lower())]
        if meant := scrambled or difflib.get_close_matches(name.lower(), known, 1, _SIMILAR):
            raise TypeError(
                f"{cls.__name__}.{name} overrides nothing: did you mean {meant[0]}? "
                f"If it is your own, call it _{name}"
            )


def _require_order(cls: type, method: object, original: object) -> None:
    if not (inspect.isfunction(method) and inspect.isfunction(original)):
        return
    own, usual = (list(inspect.signature(x).parameters) for x in (method, original))
    if any(name in usual and usual.index(name) != place for place, name in enumerate(own)):
        raise TypeError(f"{cls.__name__}.{method.__name__} must take ({', '.join(usual)})")
