"""TOML as people write it. Valid TOML is read as it is; otherwise slips with only one meaning are mended."""

import re
import tomllib
from typing import Any

from ..data.text import UNDECODED
from ..errors import InputError

MAX_NESTING = 16
_QUOTED_OR_COMMENT = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#[^\n]*)''')
_HEADER = re.compile(r"^[ \t]*\[\[?[ \t]*[A-Za-z_][\w. -]*\]\]?[ \t]*$", re.MULTILINE)
_TITLE = re.compile(r'''^[ \t]*title[ \t]*=[ \t]*("""[\s\S]*?"""|[^\n]*)''', re.MULTILINE | re.IGNORECASE)
_BARE_VALUE = re.compile(r"(?<=[=\[,])([ \t]*)([^\s=\[\]{},\0][^=\[\]{},\n\0]{0,4000})(?=[,\]}\n]|\0#|$)")


def read_toml(text: str, source: str) -> dict[str, Any]:
    code = _QUOTED_OR_COMMENT.sub(lambda part: "" if part[0][0] == "#" else part[0], text)
    code = _TITLE.sub(lambda title: title[0].replace(UNDECODED, ""), code)
    if UNDECODED in code:
        line = code[: code.index(UNDECODED)].count("\n") + 1
        raise InputError(
            f"{source}, line {line}: a character outside a comment or the title is not UTF-8; save the file as UTF-8"
        )
    _limit_nesting(_QUOTED_OR_COMMENT.sub("", text), source)
    try:
        return tomllib.loads(text)
    except ValueError:
        mended = _mended(text)
    try:
        return tomllib.loads(mended)
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line_text = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"{source} is not valid TOML: {error}{_hint(line_text)}") from None


def _limit_nesting(code: str, source: str) -> None:
    depth = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"{source} is nested more than {MAX_NESTING} deep")
    if re.search(rf"\.(?:[\w \t-]*\.){{{MAX_NESTING}}}", code):
        raise InputError(f"{source} has a key that is nested more than {MAX_NESTING} deep")


def _mended(text: str) -> str:
    """Straighten typographic quotes and spaces, and put quotes around bare values such as 1d-4, −1, 2π or clamped."""
    parts = _QUOTED_OR_COMMENT.split(text)
    parts[::2] = [re.sub("[‘’]", "'", re.sub("[“”„]", '"', part)).replace("\u00a0", " ") for part in parts[::2]]
    kept: list[str] = []

    def hide(part: re.Match[str]) -> str:
        kept.append(part[0])
        return f"\0{'#' if part[0][0] == '#' else '$'}{len(kept) - 1}\0"

    def quote(value: re.Match[str]) -> str:
        return value[0] if _is_value(value[2]) else f"{value[1]}'{value[2].strip()}'"

    lines = _QUOTED_OR_COMMENT.sub(hide, "".join(parts)).split("\n")
    lines = [line if _HEADER.match(line.split("\0#")[0]) else _BARE_VALUE.sub(quote, line) for line in lines]
    return re.sub(r"\0[#$](\d+)\0", lambda mark: kept[int(mark[1])], "\n".join(lines))


def _is_value(text: str) -> bool:
    try:
        tomllib.loads(f"value = {text}")
    except ValueError:
        return False
    return True


def _hint(line: str) -> str:
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return f": {line[:80]}. Write decimals with a point, not a comma"
    if "\\" in line:
        return f": {line[:80]}. Write a path with / or in single quotes"
    return f": {line[:80]}" if line else ""
