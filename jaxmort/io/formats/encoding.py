"""Bytes to text."""

import io
import math
from contextlib import suppress

from jaxmort.errors import InputError
from jaxmort.io.log import Log, NoTableError

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def decoded(name: str, content: bytes, encoding: str | None, log: Log) -> str:
    try:
        text = content.decode(encoding) if encoding else _in_its_own_encoding(content, log)
    except LookupError:
        raise InputError(f"There is no encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding} text. Give its encoding with --encoding (encoding=)."
        ) from None
    if "\0" in text:
        raise NoTableError(
            f"{name} is damaged, or is not text, a workbook, Parquet or XTbML. Save it as CSV."
        )
    if "\r" in text:
        text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _in_its_own_encoding(content: bytes, log: Log) -> str:
    is_wide = b"\0" in content[:200]
    with suppress(UnicodeError):
        if not is_wide:
            return content.decode()
    from charset_normalizer import from_bytes

    # A table has too few words to tell all code pages apart, and its numbers look like noise.
    likely = _WIDE if is_wide else ["cp1252" if b"\n" in content else "mac_roman", "latin_1"]
    found = from_bytes(content, cp_isolation=likely, threshold=math.inf).best()
    if found and not is_wide:
        log.note(
            f"Text that is not UTF-8 is read as {found.encoding}. If letters in labels look wrong, "
            "give --encoding (encoding=)."
        )
    return str(found or "\0")
