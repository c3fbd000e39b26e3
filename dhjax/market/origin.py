"""Where quotes came from, and what was assumed on the way."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from dhjax.core.text import printable
from dhjax.market.account import Account

# Keyed by maturity and strike, so that labels follow quotes that are filtered or reordered.
Labels = Mapping[str, Mapping[tuple[float, float], str]]


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where quotes came from and what was assumed in reading them: the `origin` of `Quotes`.

    Attributes:
        source: The name of the file or table.
        date: The day of the quotes, if it is known.
        spot: The spot price that the forwards were built from, if there was one.
        assumptions: What the reader took for granted, such as a delta convention, in sentences.
        dropped: The number of quotes that were left out, by reason.
        warnings: What looked wrong but did not stop the reading, such as arbitrage.
        account: The rows and columns of the table that were left out.
        labels: What the file calls each quote, by kind of label and then by maturity and strike.
            `Quotes.labels` gives them as lists.

    Examples:
        >>> origin = dh.Origin(source="chain.csv", dropped={"with no bid": 3})
        >>> origin.lines()
        ['Read from chain.csv', '  Quotes left out: 3 with no bid']
    """

    source: str
    date: datetime.date | None = None
    spot: float | None = None
    assumptions: tuple[str, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    account: Account = field(default_factory=Account)
    labels: Labels = field(default_factory=dict, repr=False)

    def lines(self) -> list[str]:
        """Describe the reading, but for its warnings.

        Returns:
            Lines to print: the source and the date, each assumption, and what was left out.
        """
        points = [*self.assumptions, *self.left_out()]
        day = f", dated {self.date}" if self.date else ""
        lines = f"Read from {self.source}{day}", *(f"  {point}" for point in points)
        return [printable(line) for line in lines]

    def left_out(self) -> list[str]:
        """Describe the rows, columns and quotes that were left out.

        Returns:
            The lines of `account`, and one that counts the quotes by reason.
        """
        quotes = [f"Quotes left out: {count_by_reason(self.dropped)}"] if self.dropped else []
        return [*self.account.lines(), *quotes]

    def summary(self) -> dict[str, object]:
        """Return the origin as JSON can hold it.

        Returns:
            Every field but `labels`, by name, with the date as ISO text.
        """
        return {
            "source": self.source,
            "date": self.date and self.date.isoformat(),
            "spot": self.spot,
            "assumptions": list(self.assumptions),
            "dropped": dict(self.dropped),
            "warnings": list(self.warnings),
            "account": self.account.summary(),
        }

    def labels_at(self, maturity: np.ndarray, strike: np.ndarray) -> dict[str, list[str]]:
        """Look up what the file calls some quotes.

        Args:
            maturity: The years to each quote's expiry.
            strike: Each quote's strike.

        Returns:
            A list for each kind of label that all of these quotes have.
        """
        keys = quote_keys(maturity, strike) if self.labels else []
        return {
            name: [known[key] for key in keys]
            for name, known in self.labels.items()
            if all(key in known for key in keys)
        }


def keyed(labels: Mapping[str, Iterable[str]], maturity: np.ndarray, strike: np.ndarray) -> Labels:
    """Attach lists of labels to the quotes that they are in step with."""
    keys = quote_keys(maturity, strike) if labels else []
    return {name: dict(zip(keys, map(str, texts), strict=True)) for name, texts in labels.items()}


def count_by_reason(dropped: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())


def quote_keys(maturity: np.ndarray, strike: np.ndarray) -> list[tuple[float, float]]:
    """Return what identifies each quote, wherever it stands among others."""
    return list(zip(np.asarray(maturity).tolist(), np.asarray(strike).tolist(), strict=True))
