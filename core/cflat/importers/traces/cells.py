"""A column of any type as text or as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cflat.runtime.jit import Array

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^\d{1,3}([,.' \x{a0}\x{202f}\x{2019}]\d{3}){3,}$"  # only a Unix time is so long


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))


def as_numbers(column: pa.Array) -> Array:
    """Return NaN for a cell that is no number. A single comma is a decimal mark."""
    try:
        numbers = column.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        text = pc.replace_substring(as_text(column), "\N{MINUS SIGN}", "-")
        digits = pc.replace_substring_regex(text, r"\D", "")
        text = pc.replace_substring(text, ",", ".")
        text = pc.if_else(pc.match_substring_regex(text, _GROUPED), digits, text)
        numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)
