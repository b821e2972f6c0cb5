"""Text as people save and paste it: encodings, typographic signs and Fortran exponents."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

_ASCII_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"),
        **dict.fromkeys("×·⋅∗", "*"),
        **dict.fromkeys("\u00a0\u2009\u202f", " "),  # the no-break, thin and narrow spaces
        "÷": "/",
    }
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+[.,]?\d*|\.\d+)[dD](?=[+-]?\d)")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NO_CHARACTER = re.compile(r"[\ud800-\udfff\ufffe\uffff]")

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SNIFFED_BYTES = 64  # at the start of a file without such a mark; any few ASCII characters tell UTF-16 from UTF-8
_DOS_END_OF_FILE = "\x1a"

UNDECODED = "\ufffd"
"""Stands for each byte of a legacy code page. It is harmless in a comment or a title, and refused elsewhere."""


def plain_numbers(text: str) -> str:
    """Return the text with ASCII signs, and with 1e-4 for Fortran's 1d-4."""
    if not text.isascii():
        text = text.translate(_ASCII_SIGNS)
    if "d" not in text and "D" not in text:  # the pattern is slow on a large grid
        return text
    return _FORTRAN_EXPONENT.sub(r"\1e", text)


def plain_mathematics(text: str) -> str:
    """Return the text with plain numbers, and with x^(2) for x², pi for π, and 2*pi for 2π."""
    text = plain_numbers(text)
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"^({power[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub(r"(?<=[\w)])π", "*π", text)
    text = re.sub(r"π(?=[\w(])", "π*", text)
    return text.replace("π", "pi")


def printable(text: object) -> str:
    """Return a name or a title that any format can hold.

    A control character becomes a blank, and a byte of a file name that is not UTF-8 becomes `UNDECODED`.
    """
    without_controls = _CONTROL_CHARACTER.sub(" ", str(text))
    return _NO_CHARACTER.sub(UNDECODED, without_controls)


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with Unix line ends."""
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than {limit >> 20} MiB, the limit for this kind of file")
    text = raw.decode(_encoding_of(raw), errors="replace")
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:_SNIFFED_BYTES]
    if b"\0" not in start:
        return "utf-8"
    # In UTF-16 an ASCII character has a zero byte, which comes second in little-endian order.
    if start[1::2].count(0) > start[0::2].count(0):
        return "utf-16-le"
    return "utf-16-be"
