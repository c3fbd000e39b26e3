"""Errors of dhjax's own."""


class Unsupported(TypeError):
    """A model or a contract lacks what was asked of it. The message says what would serve.

    It is a `TypeError`. Catch it to fall back on another method, such as a simulation.

    Examples:
        >>> model = dh.DelayGarch(v0=0.04, kappa=2, theta=0.04, alpha=6, tau=0.25)
        >>> try:
        ...     dh.call_price(model, dh.Market(spot=100), 100, 1.0)
        ... except dh.Unsupported as error:
        ...     print(str(error).partition(":")[0])
        this product needs a characteristic function, which DelayGarch lacks
    """
