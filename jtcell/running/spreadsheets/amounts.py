"""Numbers as accountants write them: $2.10, 2,10 €, (4.9), 4.9- and 12%."""

import functools
import re
from typing import NamedTuple

from jtcell.running.spreadsheets.csv_fields import decimal_points, narrowed

PERCENT = "%"

# Without the cent, since 50¢ beside a bare 2.10 would be read a hundred times too large.
_SIGNS = "$£¤¥֏؋৳฿៛\u20a0-\u20c0﷼￡￥￦円元"
# A list, since any three capitals might be a unit, such as KWH.
_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|ISK|JPY|KES|KRW|MAD|"
    "MXN|MYR|NGN|NOK|NZD|PEN|PHP|PKR|PLN|QAR|RMB|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR"
)
_WORDS = r"(?:[Kk]r|S?Fr|Rs|Rp|\u0440\u0443\u0431|грн)\.?|zł|Kč|Ft|lei|RM|TL"
# Not any letter before a sign, since M$ and k€ are multiples.
_CURRENCY = re.compile(rf"(?:US|CA|AU|NZ|HK|MX|NT|[ACRS])\$|(?:CN|JP)¥|[{_SIGNS}]|{_CODES}|{_WORDS}")
_AMOUNT = re.compile(r"(?P<before>\D*?)(?P<digits>[.,]?\d(?:.*\d)?)(?P<after>\D*)")
_LONGEST = 60  # characters of an amount
# What may stand before and after the digits, apart from the unit, and the sign that it gives.
_SIGN_OF = {("", ""): "", ("+", ""): "", ("-", ""): "-", ("", "-"): "-", ("(", ")"): "-"}


class Amount(NamedTuple):
    number: str  # with its sign, and with its decimal and thousands marks as they were written
    unit: str  # a currency, PERCENT or nothing
    points: str  # those of . and , that may be its decimal point


def amount_in(cell: str) -> Amount | None:
    """None unless `cell` is a number, with at most one unit and one sign."""
    if points := decimal_points(cell):
        return Amount(cell, "", points)
    if len(cell) > _LONGEST:
        return None
    cell = narrowed(cell).replace("\u2013", "-")
    if currency := _CURRENCY.search(cell):
        unit, start, end = currency[0], cell[: currency.start()], cell[currency.end() :]
        if all(any(map(str.isdigit, side)) for side in (start, end)):  # as in 2€50
            return None
        cell = start + end
        if cell.strip() == "-":  # zero, in Excel's accounting format
            return Amount("0", unit, ".,")
    else:
        unit = ""
    if not (parts := _AMOUNT.fullmatch(cell)):
        return None
    before, after = ("".join(parts[side].split()) for side in ("before", "after"))
    if not unit and PERCENT in after:
        unit, after = PERCENT, after.replace(PERCENT, "", 1)
    sign, points = _SIGN_OF.get((before, after)), decimal_points(parts["digits"])
    return Amount(sign + parts["digits"], unit, points) if sign is not None and points else None


@functools.lru_cache(256)
def currency_shown_by(number_format: str) -> str:
    """That of a workbook's cell, as in [$€-407] or "$"0.00. There is none in [$-409], which is a locale."""
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|_.|\\", r"\1", number_format)
    return found[0] if (found := _CURRENCY.search(shown)) else ""
