"""The exceptions and warnings that diffprice raises."""

import difflib
import unicodedata
from collections.abc import Iterable


class DiffpriceError(Exception):
    """Base of every error that diffprice raises on purpose."""


class InputError(DiffpriceError, ValueError):
    """An argument or a file cannot be used. The message names it and gives the remedy."""


class SolveError(DiffpriceError, ArithmeticError):
    """A bootstrap, calibration or valuation found no answer."""


class CalibrationWarning(UserWarning):
    """A fit is usable, but misses a quote or leaves a parameter undetermined."""


def unknown(what: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among ``known``, suggesting the nearest."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    names = list(by_lower_case.values())
    choices = ", ".join(names[:40]) + (", …" if names[40:] else "") or "none"
    return InputError(f"unknown {what} {given!r}: {hint}Known: {choices}.")


def printable(text: str) -> str:
    """``text`` with control characters spelt out, so that a terminal cannot act on them."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf") else letter
        for letter in text
    )
