"""Tells decimal marks from thousands separators, for a file as a whole."""

import re
from collections.abc import Callable

_SPACED = re.compile(
    r"(?<![\d.,:])(?<!\d[ '’\xa0\u202f\u2009])\d{1,3}(?:[ '’\xa0\u202f\u2009]\d{3})+(?![\d:])"
)
_SPACES = str.maketrans("", "", " '’\xa0\u202f\u2009")
_OTHER = {",": ".", ".": ","}


def _grouped(mark: str) -> str:
    """A number with `mark` between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d*)?"


def _first(columns: list[str], pattern: str) -> tuple[int, str] | None:
    """The row and text of the first cell that matches."""
    for column in columns:
        if found := re.search(rf"(?m)^ *({pattern}) *$", column):
            return column.count("\n", 0, found.start()), found[1]
    return None


def _misfit(columns: list[str], mark: str) -> tuple[int, str] | None:
    """A cell in which `mark` does not stand between thousands. Clock times do not count."""
    return _first(columns, rf"(?! *{_grouped(mark)} *$)(?!.*:)[^\n{mark}]*[{mark}].*")


def plain_numbers(columns: list[list[str]], error: Callable[[int, str], Exception]) -> list[list[str]]:
    """The cells with a decimal point and no separators. `error` makes the exception for a row and a cause."""
    texts = ["\n".join(cells).replace("−", "-") for cells in columns]
    for index, cells in enumerate(columns):
        if texts[index].count("\n") >= len(cells):  # line ends within quotes
            texts[index] = "\n".join(cell.replace("\n", " ") for cell in cells).replace("−", "-")
        if any(space in texts[index] for space in " '’\xa0\u202f\u2009"):
            texts[index] = _SPACED.sub(lambda found: found[0].translate(_SPACES), texts[index])
    used = [mark for mark in ",." if any(mark in text for text in texts)]
    for mark in used:
        # Only a cell with both marks, or one of them twice, proves which is which.
        if _first(texts, rf"[-+]?\d{{1,3}}[{mark}]\d{{3}}[.,][\d.,]*"):
            if misfit := _misfit(texts, mark):
                raise error(
                    misfit[0],
                    f"{misfit[1]!r:.40} does not fit the other numbers, in which {mark!r} separates "
                    f"thousands. Use one decimal mark throughout.",
                )
            return [text.replace(mark, "").replace(",", ".").split("\n") for text in texts]
    if len(used) == 2 and (found := _first(texts, r"[^\n,]*,.*")):
        raise error(
            found[0],
            f"{found[1]!r:.40} has a comma, but the file also has points in its numbers. Use one decimal "
            f"mark throughout, and no thousands separators.",
        )
    for mark in used:
        if not _misfit(texts, mark):
            for text in texts:
                if (found := _first([text], _grouped(mark))) and _first([text], r"[-+]?[1-9]\d\d"):
                    raise error(
                        found[0],
                        f"{mark!r} in {found[1]!r} could be a decimal mark or separate thousands. Save the "
                        f"file without separators, or with decimals in every number.",
                    )
    return [text.replace(",", ".").split("\n") for text in texts]
