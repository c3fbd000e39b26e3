"""Errors of dhjax's own."""


class Unsupported(TypeError):
    """A model or a contract lacks what was asked of it. The message says what would serve.

    It is a `TypeError`. For example, a model that only has a characteristic function prices
    options, but has no paths to simulate.

    Examples:
        >>> import jax
        >>> class Black(dh.Model):
        ...     vol: float = dh.parameter(0.2, low=0.01, high=3)
        ...
        ...     def log_characteristic(self, u, time):
        ...         return -0.5 * (self.vol * u) ** 2 * time
        >>> try:
        ...     dh.simulate(Black(), dh.Market(spot=100), [1.0], paths=10, key=jax.random.key(0))
        ... except dh.Unsupported as error:
        ...     print("define its method step" in str(error))
        True
    """
