"""The header of a table: which line it is, and the names in it."""

import itertools
import re
from collections.abc import Callable

from jaxtomo.io.names import SURE, Name, grouped, meaning
from jaxtomo.io.units import is_unit, spelt, split_unit

# A spreadsheet's error in the first column is no comment.
COMMENT = re.compile(r"\s*(?:```|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
ONLY_NUMBERS = re.compile(r'(?=.*\d)(?:[-+\u2212\d.,;|"\s]|(?<=[\d.])[eEdD]|(?i:nan|inf))++')
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d*)?(?:[eE][-+]?\d+)?(?!\w)")


def header_line(lines: list[str], rows: list[int]) -> int:
    """Of the lines above the first of numbers, the one with most known names, or else the last; -1 for none."""
    above = next((n for n, k in enumerate(rows) if _is_row(lines[k][:2000])), len(rows))

    def known(k: int) -> tuple[int, bool]:
        return max(map(_score, _readings(lines[k]))), not COMMENT.match(lines[k])

    best = max(reversed(rows[:above]), key=known, default=-1)
    if best >= 0 and known(best)[0] > 1:
        return next(k for k in rows if lines[k] == lines[best])
    # A line with three numbers, or with the form of the last, is a row that has some text too.
    plain = [k for k in rows[:above] if known(k)[1]]
    form = _form(lines[rows[-1]]) if rows else []

    def is_words(k: int) -> bool:
        return len(_NUMBER.findall(lines[k][:2000])) < 3 and not (any(form) and _form(lines[k]) == form)

    words = list(itertools.takewhile(is_words, plain))
    return -1 if not words else words[0] if len(words) == len(rows) else words[-1]


def _readings(line: str) -> list[list[Name | None]]:
    """What the cells of a line stand for, in each of the ways to split it."""
    line = re.sub(r"[\[(][^\])]{0,20}[\])]", "", line[:2000].lstrip("#% "))
    words = [word for word in re.split(r'[\s,;|"]+', line) if word]
    ways = (words, grouped(words), re.split(r'"?\s*[,;|\t]\s*"?|\s{2,}', line.strip(' "')))
    return [[meaning(name) for name in names if name] for names in ways]


def known_names(line: str) -> set[str]:
    """The names that a line may hold."""
    return {each.name for names in _readings(line) for each in names if each is not None}


def _score(names: list[Name | None]) -> int:
    """The number of known names. Those that are also everyday words count only where most names are known."""
    found = {each.name: each.rank for each in names if each is not None}
    return len(found) if 2 * len(found) > len(names) else sum(rank == SURE for rank in found.values())


def _form(line: str) -> list[bool]:
    """Which cells are numbers."""
    return [bool(_NUMBER.fullmatch(cell.lstrip("+-"))) for cell in re.findall(r'[^\s,;|"]+', line[:2000])]


def _is_row(line: str) -> bool:
    """Several numbers and nothing else. A date is one."""
    return bool(ONLY_NUMBERS.fullmatch(line) and re.search(r'[\d.]"?[,;|\s]', line.strip(" \t,;|")))


def header_names(header: str, separator: str | None, count: int, cells: Callable[[str], list[str]]) -> list[str]:
    """The cells of the header. A name may have the separator in it, as ``Shot X`` or ``FB, ms`` has."""
    if separator is None:
        joined = re.sub(r" +(?=[\[(])", "", header)
        words = [word.strip('"') for word in re.findall(r'(?:"[^"]*"|[\[(][^\])]*[\])]|\S)+', joined)]
        ways = [words, re.split(r"\s{2,}|\t", header.strip()), grouped(words)]
    else:
        words = cells(header)
        merged: list[str] = []
        for word in words:
            merged += [f"{merged.pop()},{word}" if merged and is_unit(word) else word]
        ways = [words, merged] + ([grouped(header.split())] if len(words) == 1 else [])
    return next((names for names in ways if len(names) == count), words)


def are_units(cells: list[str], names: list[str]) -> bool:
    """Whether the row under the header gives the units of its columns."""
    filled = [cell.strip("[]() ") for cell in cells if cell.strip("- ")]
    return len(cells) == len(names) and all(map(is_unit, filled))


def with_unit(name: str, unit: str) -> str:
    """A name with its unit from the row of units, unless it states the same one itself."""
    repeated = spelt(unit) in (spelt(own) for _, own in split_unit(name))
    return name if repeated or not unit.strip("- ") else f"{name} [{unit}]"
