"""Users' text, made harmless for the place where it is shown."""

import re

# Spreadsheets skip blanks before a formula, and some take the full-width signs too.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    """A spreadsheet runs a CSV cell that starts like a formula, unless a quote comes first."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def printable(text: object) -> str:
    """The text as typed, with the characters that would drive a terminal written as escapes."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))
