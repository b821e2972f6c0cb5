"""Text as people save and paste it: encodings, typographic signs and Fortran exponents."""

import codecs
import re
from pathlib import Path

from ..errors import InputError

_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "*") | dict.fromkeys("\u00a0\u2009\u202f", " ") | {"÷": "/"}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
UNDECODED = "\ufffd"
"""Stands for each byte of a legacy code page. It is harmless in a comment or a title, and refused elsewhere."""


def plain_numbers(text: str) -> str:
    """ASCII signs, and 1e-4 for 1d-4."""
    text = text if text.isascii() else text.translate(_SIGNS)
    if "d" not in text and "D" not in text:  # the pattern is slow on a large grid
        return text
    return re.sub(r"(?<![\w.])(\d+[.,]?\d*|\.\d+)[dD](?=[+-]?\d)", r"\1e", text)


def plain_mathematics(text: str) -> str:
    """As `plain_numbers`, and x^(2) for x², pi for π, 2*pi for 2π."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"^({power[0].translate(_SUPERSCRIPTS)})", plain_numbers(text))
    return re.sub(r"π(?=[\w(])", "π*", re.sub(r"(?<=[\w)])π", "*π", text)).replace("π", "pi")


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with Unix line ends."""
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than {limit >> 20} MiB, the limit for this kind of file")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:64]:  # UTF-16 without a mark: ASCII characters have a zero byte
        encoding = "utf-16-le" if raw[1:64:2].count(0) > raw[:64:2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")
