"""Surfaces of quotes from files, folders and data frames."""

import datetime
from collections.abc import Mapping
from importlib import resources

from dhjax.io.hints import CashDividends, Hints, MissingHint, give, issue, needs
from dhjax.io.reading import Outcome, Reading
from dhjax.io.tables.sheets import TableSource
from dhjax.market.calendars import Calendar
from dhjax.market.quotes import Quotes
from dhjax.numerics.flags import require_flag


def read_quotes(
    path: TableSource,
    *,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    symbol: str | None = None,
    date: str | datetime.date | None = None,
    expiry: str | datetime.date | None = None,
    strike_scale: float | None = None,
    vol_unit: str | None = None,
    rate_unit: str | None = None,
    expiry_unit: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    cash_dividends: CashDividends | None = None,
    exercise: str | None = None,
    use: str | None = None,
    option_type: str | None = None,
    price_unit: str | None = None,
    moneyness: str | None = None,
    calendar: Calendar | str | None = None,
    min_days: float | None = None,
    min_delta: float | None = None,
    max_spread: float | None = None,
    weights: str | None = None,
    pair: str | None = None,
    delta: str | None = None,
    spot_delta_until: str | float | None = None,
    premium_adjusted: bool | None = None,
    atm: str | None = None,
    butterfly: str | None = None,
) -> Quotes:
    """Read one surface of vols by strike, an FX surface by delta, or an option chain.

    The keywords are hints, which most tables do not need: if one is needed, the error names it.
    docs/formats.md describes how a table may be written.

    Args:
        path: A text file, an xlsx workbook, a folder of them or a pandas DataFrame.
        sheet: The workbook's sheet, by name. By default it is the only one that holds a table.
        columns: What headings mean, as `{"Ours": "vol", "Notes": "ignore"}`.
        decimal: The decimal mark, `"point"` or `"comma"`. By default the table's numbers show it.
        day_first: Whether 01/02/2024 is the 1st of February. By default the table's dates show it.
        year_first: Whether 24/01/15 is the 15th of January 2024.
        symbol: The one underlying or option root to read, such as `"SPXW"`.
        date: The quotes' date, with any time; or which of many dates or snapshots to read.
        expiry: The date or the tenor, such as `"3M"`, of a table of one expiry with no such column.
        strike_scale: A factor for the table's strikes, such as 0.001 for OptionMetrics.
        vol_unit: The unit of bare vols, `"decimal"` or `"percent"`. By default their size shows it.
        rate_unit: The same for the table's bare rates.
        expiry_unit: The unit of bare expiries: `"years"`, `"months"`, `"weeks"`, `"days"`, or
            `"trading_days"` at 252 a year.
        spot: The spot price, in place of the table's.
        rate: The domestic rate, as a continuously compounded decimal, in place of the table's.
        dividend: The dividend yield or the foreign rate, likewise.
        cash_dividends: Cash a share by ex-date, as `{"2024-03-15": 1.6}`, or `Dividends`. They
            time an American call's exercise, and come off a forward that is made from the spot.
        exercise: `"american"` or `"european"`. By default a column or the underlying's name shows
            it. American prices are turned into European vols.
        use: Which of a chain's values to read: its `"mid"`, its `"price"` column or its `"vol"`.
        option_type: What unmarked prices are of: a `"call"`, a `"put"`, or whichever is `"otm"`.
        price_unit: `"cash"`, or `"underlying"` for prices in coins or as shares of the spot.
        moneyness: What relative strikes are shares of, the `"forward"` or the `"spot"`.
        calendar: The exchange or the currency whose days count, such as `"XNYS"`.
        min_days: The fewest calendar days to expiry. Shorter expiries are left out.
        min_delta: The least size of delta, as a decimal, of a mid that is read. By default 0.02.
        max_spread: The widest bid-ask spread that is read, as a share of the mid. By default 0.5.
        weights: `"spread"` weights each quote by one over its squared bid-ask spread in vol.
        pair: The currency pair, such as `"USDJPY"`, which gives the usual FX conventions.
        delta: The kind of FX delta at every tenor, `"spot"` or `"forward"`.
        spot_delta_until: The last tenor, or years, with spot deltas. By default `"1Y"`.
        premium_adjusted: Whether FX deltas include the premium. By default, as is usual for the
            pair.
        atm: The FX at-the-money strike: `"delta_neutral"`, the default, or `"forward"`.
        butterfly: The kind of FX butterfly: `"smile"`, the default, or `"broker"`.

    Returns:
        The quotes, with vols as decimals and maturities in years. `print(quotes)` shows what was
            assumed and left out, which is also in `quotes.origin`.

    Raises:
        MissingHint: If the table is ambiguous or lacks something, or holds several dates.
        ValueError: If a cell cannot be read. The error names its line.

    Examples:
        The 25-delta put's vol is ATM + BF - RR / 2, or 16.2 + 0.8 + 2.05 percent.

        >>> import pandas
        >>> table = pandas.DataFrame([{"Tenor": "1Y", "ATM": 16.2, "25RR": -4.1, "25BF": 0.8}])
        >>> quotes = dh.read_quotes(table, pair="EURUSD")
        >>> quotes.labels["delta"], quotes.strike.round(3).tolist()
        (['25P', 'ATM', '25C'], [0.896, 1.013, 1.119])
        >>> quotes.implied_vol.round(4).tolist()
        [0.1905, 0.162, 0.1495]
    """
    reading = Reading(path, Hints.of(locals()), by_date=False)
    days = reading.days()
    if len(days) > 1:
        first, *_, last = days
        span = f"{len(days)} dates, from {first} to {last}"
        message = f"{reading.source} holds {span}: {give('date')}, or use read_surfaces"
        raise MissingHint(message, ["date"])
    quotes, own = reading.surface(*days.popitem())
    issue(reading.notes.warnings + own, f"{reading.source}: ")
    return quotes


def read_surfaces(
    path: TableSource,
    *,
    skip_bad: bool = False,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    year_first: bool | None = None,
    symbol: str | None = None,
    date: str | datetime.date | None = None,
    expiry: str | datetime.date | None = None,
    strike_scale: float | None = None,
    vol_unit: str | None = None,
    rate_unit: str | None = None,
    expiry_unit: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    cash_dividends: CashDividends | None = None,
    exercise: str | None = None,
    use: str | None = None,
    option_type: str | None = None,
    price_unit: str | None = None,
    moneyness: str | None = None,
    calendar: Calendar | str | None = None,
    min_days: float | None = None,
    min_delta: float | None = None,
    max_spread: float | None = None,
    weights: str | None = None,
    pair: str | None = None,
    delta: str | None = None,
    spot_delta_until: str | float | None = None,
    premium_adjusted: bool | None = None,
    atm: str | None = None,
    butterfly: str | None = None,
) -> dict[datetime.date, Quotes]:
    """Read a table with a date column, or a folder of dated files, into a surface for each date.

    It takes the hints of `read_quotes`. Units and spellings are decided once for a whole file.

    Args:
        path: A text file, an xlsx workbook, a folder of them or a pandas DataFrame.
        skip_bad: Whether to leave out, with a `DataWarning`, a date whose quotes make no surface
            or a folder's file that cannot be read.
        sheet: The workbook's sheet, by name. By default it is the only one that holds a table.
        columns: What headings mean, as `{"Ours": "vol", "Notes": "ignore"}`.
        decimal: The decimal mark, `"point"` or `"comma"`. By default the table's numbers show it.
        day_first: Whether 01/02/2024 is the 1st of February. By default the table's dates show it.
        year_first: Whether 24/01/15 is the 15th of January 2024.
        symbol: The one underlying or option root to read, such as `"SPXW"`.
        date: The quotes' date, with any time; or which of many dates or snapshots to read.
        expiry: The date or the tenor, such as `"3M"`, of a table of one expiry with no such column.
        strike_scale: A factor for the table's strikes, such as 0.001 for OptionMetrics.
        vol_unit: The unit of bare vols, `"decimal"` or `"percent"`. By default their size shows it.
        rate_unit: The same for the table's bare rates.
        expiry_unit: The unit of bare expiries: `"years"`, `"months"`, `"weeks"`, `"days"`, or
            `"trading_days"` at 252 a year.
        spot: The spot price, in place of the table's.
        rate: The domestic rate, as a continuously compounded decimal, in place of the table's.
        dividend: The dividend yield or the foreign rate, likewise.
        cash_dividends: Cash a share by ex-date, as `{"2024-03-15": 1.6}`, or `Dividends`. They
            time an American call's exercise, and come off a forward that is made from the spot.
        exercise: `"american"` or `"european"`. By default a column or the underlying's name shows
            it. American prices are turned into European vols.
        use: Which of a chain's values to read: its `"mid"`, its `"price"` column or its `"vol"`.
        option_type: What unmarked prices are of: a `"call"`, a `"put"`, or whichever is `"otm"`.
        price_unit: `"cash"`, or `"underlying"` for prices in coins or as shares of the spot.
        moneyness: What relative strikes are shares of, the `"forward"` or the `"spot"`.
        calendar: The exchange or the currency whose days count, such as `"XNYS"`.
        min_days: The fewest calendar days to expiry. Shorter expiries are left out.
        min_delta: The least size of delta, as a decimal, of a mid that is read. By default 0.02.
        max_spread: The widest bid-ask spread that is read, as a share of the mid. By default 0.5.
        weights: `"spread"` weights each quote by one over its squared bid-ask spread in vol.
        pair: The currency pair, such as `"USDJPY"`, which gives the usual FX conventions.
        delta: The kind of FX delta at every tenor, `"spot"` or `"forward"`.
        spot_delta_until: The last tenor, or years, with spot deltas. By default `"1Y"`.
        premium_adjusted: Whether FX deltas include the premium. By default, as is usual for the
            pair.
        atm: The FX at-the-money strike: `"delta_neutral"`, the default, or `"forward"`.
        butterfly: The kind of FX butterfly: `"smile"`, the default, or `"broker"`.

    Returns:
        Each date's `Quotes`, in date order, as `calibrate_many` takes them.

    Raises:
        MissingHint: If the table has no dates, is ambiguous or lacks something.
        ValueError: If a date's quotes cannot be read; with `skip_bad`, only if no date's can.

    Examples:
        >>> import pandas
        >>> table = pandas.DataFrame({"Date": ["2024-01-03", "2024-01-02"], "IV": [21, 20]})
        >>> surfaces = dh.read_surfaces(table.assign(T=0.5, Strike=100, Forward=100))
        >>> {str(day): quotes.implied_vol.tolist() for day, quotes in surfaces.items()}
        {'2024-01-02': [0.2], '2024-01-03': [0.21]}
    """
    hints = Hints.of(locals())
    reading = Reading(path, hints, by_date=True, skip_bad=require_flag("skip_bad", skip_bad))
    if None in reading.days():
        raise needs("date", f"{reading.source} has no column named date")
    found = reading.outcomes()
    if bad := [each for each in found if isinstance(each.quotes, ValueError)]:
        first = f"on {bad[0].date}, {bad[0].quotes}" if bad[0].date else bad[0].quotes
        issue([f"{reading.source}: {len(bad)} of {len(found)} dates are left out; {first}"])
    return {day: quotes for _, day, quotes in found if day and isinstance(quotes, Quotes)}


def read_each_date(path: TableSource, hints: Mapping[str, object]) -> list[Outcome]:
    """Return each date's surface or why it has none. A table may have no date."""
    return Reading(path, Hints.of(hints), by_date=True, skip_bad=True).outcomes()


def count_dates(path: TableSource, hints: Mapping[str, object], by_date: bool) -> int:
    """Count the dates, good or bad, that `read_surfaces` or else `read_quotes` would tell apart."""
    try:
        reading = Reading(path, Hints.of(hints), by_date, skip_bad=True)
        return len({*reading.days(), *(each.date for each in reading.failures)} - {None})
    except ValueError:
        return 0


def example_quotes() -> Quotes:
    """Return EURUSD on 2011-09-30, 14 maturities by 5 deltas, with strikes per unit of forward.

    The surface is recovered from the tables of Swishchuk and Vadori; it is not data as quoted.
    They print their parameters and absolute errors, so each vol is their Heston vol plus or minus
    their error, with the sign that agrees best with their delayed model. The strikes come from
    forward deltas without premium adjustment, and a delta-neutral straddle.

    Returns:
        The 70 quotes, as `read_quotes` gives them: vols as decimals, and maturities in years.

    Examples:
        >>> quotes = dh.example_quotes()
        >>> len(quotes), len(set(quotes.maturity))
        (70, 14)
    """
    with resources.as_file(resources.files("dhjax") / "data" / "eurusd_2011-09-30.csv") as path:
        return read_quotes(path)
