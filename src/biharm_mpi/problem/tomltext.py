"""TOML as people write it. Valid TOML is read as it is; otherwise slips with only one meaning are mended."""

import re
import tomllib
from typing import Any

from ..data.text import UNDECODED
from ..errors import InputError

MAX_NESTING = 16
"""No problem file needs this depth, and it is far below the depth at which the parser's recursion would fail."""

# A string in any of TOML's four kinds of quotes, or a comment. The group makes `split` keep them.
_QUOTED_OR_COMMENT = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*)''')
# A line with only [table] or [[table]].
_HEADER = re.compile(r"^[ \t]*\[\[?[ \t]*[A-Za-z_][\w. -]*\]\]?[ \t]*$", re.MULTILINE)
# The title with its value, which may have several lines.
_TITLE = re.compile(r'''^[ \t]*title[ \t]*=[ \t]*("""[\s\S]*?"""|[^\n]*)''', re.MULTILINE | re.IGNORECASE)
# The mark that stands for a string ($) or a comment (#) while the text around it is mended. Valid text has no NUL.
_PLACEHOLDER = re.compile(r"\0[#$](?P<index>\d+)\0")
_COMMENT_PLACEHOLDER_START = "\0#"
_BARE_VALUE = re.compile(
    r"(?<=[=\[,])"  # after an equals sign, an opening bracket or a comma,
    r"(?P<space>[ \t]*)"
    r"(?P<value>[^\s=\[\]{},\0][^=\[\]{},\n\0]{0,4000})"  # text with no structure, up to an expression's length,
    r"(?=[,\]}\n]|\0#|$)"  # before a comma, a closing bracket, a comment or the end of the line
)


def read_toml(text: str, source: str) -> dict[str, Any]:
    """Return the content of a TOML text. `source` names it in messages."""
    _require_utf8(text, source)
    _limit_nesting(text, source)
    try:
        return tomllib.loads(text)
    except ValueError:
        mended = _quote_bare_values(_straighten_typography(text))
    try:
        return tomllib.loads(mended)
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"{source} is not valid TOML: {error}{_hint(line)}") from None


def _is_comment(part: re.Match[str]) -> bool:
    return part[0].startswith("#")


def _require_utf8(text: str, source: str) -> None:
    """Refuse bytes that could not be decoded, except in comments and the title, where they change no number."""
    code = _QUOTED_OR_COMMENT.sub(lambda part: "" if _is_comment(part) else part[0], text)
    code = _TITLE.sub(lambda title: title[0].replace(UNDECODED, ""), code)
    if UNDECODED in code:
        line = code[: code.index(UNDECODED)].count("\n") + 1
        raise InputError(
            f"{source}, line {line}: a character outside a comment or the title is not UTF-8; save the file as UTF-8"
        )


def _limit_nesting(text: str, source: str) -> None:
    """Refuse brackets, or the parts of a dotted key, that go deeper than `MAX_NESTING`."""
    code = _QUOTED_OR_COMMENT.sub("", text)
    depth = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"{source} is nested more than {MAX_NESTING} deep")
    long_dotted_key = rf"\.(?:[\w \t-]*\.){{{MAX_NESTING}}}"
    if re.search(long_dotted_key, code):
        raise InputError(f"{source} has a key that is nested more than {MAX_NESTING} deep")


def _straighten_typography(text: str) -> str:
    """Replace typographic quotes and non-breaking spaces by plain ones, outside strings and comments."""
    plain = str.maketrans({"‘": "'", "’": "'", "“": '"', "”": '"', "„": '"', "\u00a0": " "})
    parts = _QUOTED_OR_COMMENT.split(text)
    # The parts alternate between code, and a string or a comment.
    parts[::2] = [code.translate(plain) for code in parts[::2]]
    return "".join(parts)


def _quote_bare_values(text: str) -> str:
    """Put quotes around values that TOML cannot read, such as 1d-4, −1, 2π or clamped."""
    hidden: list[str] = []

    def hide(part: re.Match[str]) -> str:
        kind = "#" if _is_comment(part) else "$"
        hidden.append(part[0])
        return f"\0{kind}{len(hidden) - 1}\0"

    def restore(placeholder: re.Match[str]) -> str:
        return hidden[int(placeholder["index"])]

    lines = []
    for line in _QUOTED_OR_COMMENT.sub(hide, text).split("\n"):
        before_comment = line.split(_COMMENT_PLACEHOLDER_START)[0]
        if _HEADER.match(before_comment):
            lines.append(line)
        else:
            lines.append(_BARE_VALUE.sub(_quote_if_invalid, line))
    return _PLACEHOLDER.sub(restore, "\n".join(lines))


def _quote_if_invalid(bare: re.Match[str]) -> str:
    try:
        tomllib.loads(f"value = {bare['value']}")
    except ValueError:
        return f"{bare['space']}'{bare['value'].strip()}'"
    return bare[0]


def _hint(line: str) -> str:
    """Return the end of the message for a line that cannot be mended: the line, and the likely cure."""
    if not line:
        return ""
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return f": {line[:80]}. Write decimals with a point, not a comma"
    if "\\" in line:
        return f": {line[:80]}. Write a path with / or in single quotes"
    return f": {line[:80]}"
