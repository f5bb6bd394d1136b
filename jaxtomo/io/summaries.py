"""Rows of a table that are no picks: totals, means and the like, and notes under the last row."""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxtomo.io.reading import Say

Cells = Callable[[str], list[str]]
_TOTALS = (
    r"(?:grand |sub-? ?)?total[es]?(?: g[ée]n[ée]ral)?|sum"
    r"|summe|gesamt(?:summe|ergebnis)?|ergebnis|somme|suma|somma|soma"
)
_OTHERS = (
    r"mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|st(?:andard|d)?[. ]*dev(?:iation)?|std|sd|range|rms"
    r"|mittel(?:wert)?|anzahl|moyenne|promedio|m[ée]dia"
)
_WORD = re.compile(rf"(?i)\b(?:{_TOTALS}|{_OTHERS})\b")
# A subtotal is named for its group, as in "Shot 3 Total", and a mean may be named for its column.
_LABEL = re.compile(rf"(?i)(?:.{{1,40}} )?(?:{_TOTALS}|{_OTHERS})\b(?: .{{1,30}})?[ .:=]*")
_TOTAL = re.compile(rf"(?i)(?:{_TOTALS})[ .:=]*")
_SUBTOTAL = re.compile(rf"(?i)(?:.{{1,40}} )?(?:{_TOTALS})[ .:=]*")
_LETTER = re.compile(r"[^\W\d_eE]")
# Only so many rows above one are added up to see whether it is their sum.
MOST_CHECKED = 20_000


def without_summaries(path: Path, lines: list[str], rows: list[int], cells: Cells, say: Say) -> list[int]:
    """The numbers of the lines that are data. Each that is left out is said."""
    notes = _notes_at_end(lines, rows, cells)
    rows = rows[: len(rows) - len(notes)]
    found = _labelled(lines, rows, cells)
    if not found and 4 < len(rows) <= MOST_CHECKED and _is_sum_of_all(lines, rows, cells):
        say(f"Warning: {path.name}: line {rows[-1] + 1} is the sum of the rows above it, and is left out.")
        return rows[:-1]
    for what, left in (("a summary", found), ("a note", notes)):
        if left:
            more = f", and {len(left) - 1} more like it" * (len(left) > 1)
            start = " ".join(filter(None, cells(lines[left[0]])))[:30]
            say(f"Left out: line {left[0] + 1} of {path.name} ('{start}'), which is {what}{more}.")
    return sorted(set(rows) - set(found)) if found else rows


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def _numbers(row: list[str]) -> int:
    return sum(not math.isnan(_number(cell)) for cell in row)


def _notes_at_end(lines: list[str], rows: list[int], cells: Cells) -> list[int]:
    """The last lines, if they are prose. A row that is cut short or garbled is not, and is refused later."""
    first, count = cells(lines[rows[0]]), 0
    for k in reversed(rows[1:][-50:]):
        filled = [cell.strip() for cell in cells(lines[k]) if cell.strip()]
        like_a_row = math.isnan(_number(first[0])) and (_numbers(filled) or len(filled) == len(first))
        prose = re.match(r"[^\W\d_]{2}|[-=*_/%(]+ *[^\W\d_]|[-=*_]{3}|[^\W\d_]$", filled[0]) if filled else None
        if (
            not prose
            or like_a_row
            or 2 * _numbers(filled) >= len(filled) + (len(filled) == 2)
            or _WORD.match(filled[0])
        ):
            break
        count += 1
    return rows[len(rows) - count :]


def _labelled(lines: list[str], rows: list[int], cells: Cells) -> list[int]:
    """The rows with a label such as "Total". A station or a picker may have that name too, so it takes more."""
    suspects = [k for k in rows if _LETTER.search(lines[k]) and _WORD.search(lines[k])]
    if not suspects:
        return []
    split = {k: [cell.strip() for cell in cells(lines[k])] for k in suspects}
    labels = {k: label for k, row in split.items() if (label := next(filter(_LABEL.fullmatch, row), None))}
    if len(labels) == len(rows):
        # Where every row has such a label, the first row's is a name.
        labels = {k: label for k, label in labels.items() if label != labels[rows[0]]}
    plain = sorted(set(rows) - set(labels))
    usual, counts, found = cells(lines[plain[0]]), Counter(labels.values()), [-1]
    for k, label in labels.items():
        row, place = split[k], split[k].index(label)
        leads = not _numbers(row[:place])
        among_numbers = _numbers(usual[place : place + 1]) == 1
        last_total = k > plain[-1] and counts[label] <= 2 and _TOTAL.fullmatch(label) is not None
        if among_numbers or leads and (last_total or _numbers(row) < _numbers(usual) and counts[label] < len(plain)):
            found.append(k)
        elif leads and len(labels) * len(plain) <= 10 * MOST_CHECKED:
            above = [m for m in plain if m < k]
            since = max(m for m in found if m < max(above, default=0))
            blocks = (above, [m for m in above if m > since])
            # The subtotal of a group of one row repeats it, and so may a second pick by someone called Max.
            fewest = 1 if _SUBTOTAL.fullmatch(label) else 2
            if any(len(block) >= fewest and _sums_up(row, [cells(lines[m]) for m in block]) for block in blocks):
                found.append(k)
    return found[1:]


def _statistics(values: np.ndarray) -> list[float]:
    spread = [values.std(), values.std(ddof=int(len(values) > 1)), np.ptp(values), np.sqrt(np.mean(values**2))]
    return [values.sum(), values.mean(), np.median(values), values.min(), values.max(), len(values), *spread]


def _sums_up(row: list[str], above: list[list[str]], kinds: slice = slice(None)) -> bool:
    """Whether one statistic of the rows above gives all the numbers of a row, to their printed digits."""
    matches = []
    for k, cell in enumerate(row):
        values = np.array([_number(other[k]) if k < len(other) else math.nan for other in above])
        if math.isfinite(value := _number(cell)) and np.isfinite(values).all():
            digits = len(re.split(r"[.,]", cell.strip() + ".")[1]) if "e" not in cell.lower() else 99
            with np.errstate(all="ignore"):
                matches.append(np.isclose(_statistics(values)[kinds], value, rtol=1e-5, atol=0.51 * 10.0**-digits))
    return len(matches) > 1 and bool(np.all(matches, axis=0).any())


def _is_sum_of_all(lines: list[str], rows: list[int], cells: Cells) -> bool:
    """Whether the last row is a total without a label, or with one in an unknown language."""
    last, before = cells(lines[rows[-1]]), cells(lines[rows[-2]])
    values = [(_number(a), _number(b)) for a, b in zip(last, before, strict=False)]
    # Two columns that add up may be offsets and their times. This test is also the quick one.
    if sum(abs(a) > 1.5 * abs(b) for a, b in values) < 2 or sum(abs(a) > 0 for a, _ in values) < 3:
        return False
    return _sums_up(last, [cells(lines[k]) for k in rows[:-1]], slice(1))
