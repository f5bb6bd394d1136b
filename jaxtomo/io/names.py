"""The names of columns, as methods know them and as pickers and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtomo.errors import InputError
from jaxtomo.io.units import UNITS, is_unit, kind_of, points_up, spelt, split_unit

KINDS = {
    name: kind
    for kind, names in {
        "length": "sx sy sz rx ry rz x y z offset rnip depth elev selev relev s_east s_north r_east r_north",
        "time": "t err t0 tmin tmax t_given t_first",
        "slope": "ps pr p ps_err pr_err",
        "curvature": "m",
        "velocity": "v v0 vp0",
        "gradient": "gradient",
        "angle": "angle dip",
        "tilt": "tilt",
        "ratio": "epsilon delta",
        "count": "s g valid cmp cdp horizon shot receiver",
    }.items()
    for name in names.split()
}
#: The columns that number or name stations.
STATIONS = {"s": "shot", "r": "receiver"}
# How sure it is that a header means a name. Where two stand for one, the surer is used and the other kept as it is.
SURE, LIKELY, VAGUE = range(3)


class Name(NamedTuple):
    """What a header stands for."""

    name: str
    unit: str | None
    rank: int
    #: The header in lower case, without its unit and without marks between words.
    word: str


def _aliases() -> dict[str, tuple[str, int]]:
    """From a word to its name and rank."""
    words = {
        "t": ("time traveltime", "tt ttime tobs fb fbt fbtime fbpick firstbreak firstbreaks firstbreaktime "
              "firstbreakpick firstarrival firstarrivaltime arrivaltime picktime pickedtime tpick observedtime "
              "observedtraveltime obstime onsettime traveltimes times twt twowaytime tnmo", "pick picks arrival onset"),
        "err": ("error", "uncertainty terr timeerror pickerror timeuncertainty pickuncertainty", "sigma std stddev"),
        "tmin": ("", "earliest earliesttime tearly tearliest mintime timemin tlow tlower lowerbound", "early lower"),
        "tmax": ("", "latest latesttime tlate tlatest maxtime timemax thigh tupper upperbound", "late upper"),
        "v": ("velocity", "vel vp vnmo vrms vstack vstk stackingvelocity rmsvelocity nmovelocity pwavevelocity", ""),
        "x": ("", "distance position chainage xposition xcoord xcoordinate cdpx cmpx", "easting east midpoint"),
        "y": ("", "yposition ycoord ycoordinate cdpy cmpy", "northing north"),
        "elev": ("", "elev elevation", "height altitude"),
        "angle": ("alpha", "", ""),
        "horizon": ("reflector", "", ""),
        "cdp": ("", "cdpno cdpnumber", ""),
        "cmp": ("", "cmpno cmpnumber", ""),
    }  # fmt: skip
    ends = {
        "s": ("s source src shot", "sou sht sp shotpoint tx transmitter", ""),
        "r": ("r receiver rec g geophone", "rcv recv rcvr geo group sensor hydrophone", "station channel chan trace"),
    }
    axes = {
        "x": ("x", "pos position loc location xpos xposition xcoord xcoordinate distance chainage", "east easting"),
        "y": ("y", "ypos yposition ycoord ycoordinate", "north northing"),
        "z": ("z depth", "zpos zposition zcoord zcoordinate", ""),
        "elev": ("elev elevation", "", "height altitude"),
    }

    def ranked(groups: Sequence[str]) -> list[tuple[str, int]]:
        return [(word, rank) for rank, group in enumerate(groups) for word in group.split()]

    found = {}
    for end, groups in ends.items():
        for word, rank in ranked(groups):
            for axis, spellings in axes.items():
                for given, own in ranked(spellings):
                    found[given + word] = end + axis, max(rank, own, LIKELY)
                    found[word + given] = end + axis, max(rank, own)
            for count in ("", "no", "nr", "num", "number", "id", "index", "idx", "station"):
                if len(word) > 1:
                    found[word + count] = STATIONS[end], max(rank, LIKELY)
    found |= {"ffid": ("shot", VAGUE)} | {word: (name, rank) for name in words for word, rank in ranked(words[name])}
    weak = ("shot", "receiver", "tmin", "tmax", "elev")
    return found | {name: (name, LIKELY if name in weak else SURE) for name in KINDS}


_ALIASES = _aliases()


@lru_cache(maxsize=4096)
def meaning(header: str) -> Name | None:
    """The name and the unit in a header such as ``Travel Time (ms)``, ``x_shot`` or ``FB, ms``; None if unknown."""
    if header in KINDS:
        return Name(header, None, _ALIASES[header][1], header)
    header = unicodedata.normalize("NFKC", header)
    # The longest name comes first, for "Geo Elev m" is no "Geo" in metres of elevation.
    for text, stated in ((header, ""), *reversed(split_unit(header))):
        word = text.lower() if text.lower() in KINDS else re.sub(r"[\s_.:#-]", "", text.lower())
        if word not in _ALIASES:
            continue
        (name, rank), unit = _ALIASES[word], spelt(stated)
        if name in STATIONS.values() and kind_of(unit) == "length":
            name = name[0] + ("x" if points_up(stated) is None else "z")
        if name in ("z", "sz", "rz") and points_up(stated) and "depth" not in word:
            name = name[:-1] + "elev"
        elif name.endswith("elev") and points_up(stated) is False:
            name = name.removesuffix("elev") + "z"
        # A doubtful word with a unit of another kind, or with a remark in brackets, is some other column.
        if rank == SURE or not unit or unit in UNITS[KINDS[name]] or name in ("t", "sx", "rx", "v") and rank == LIKELY:
            return Name(name, unit or None, rank, word)
    return None


def split_name(header: str) -> tuple[str, str | None]:
    """The known name and the unit in a header; any other header is kept whole."""
    found = meaning(header)
    return (header, None) if found is None else found[:2]


def is_label(header: str) -> bool:
    """Whether a column may hold names, such as ``007`` or ``#3``, that must not be read as numbers or comments."""
    found = meaning(header)
    return found is None or found.name in STATIONS.values()


def stated_unit(header: str, name: str) -> str | None:
    """The unit in any header, for a column that ``data.columns`` renames."""
    units = [spelt(unit) for _, unit in split_unit(header)]
    bracketed = header.rstrip().endswith(("]", ")"))
    return next((unit for unit in units if unit and (bracketed or unit in UNITS[KINDS[name]])), None)


def meanings(path: Path, headers: Sequence[str], columns: Sequence[np.ndarray]) -> list[Name | None]:
    """What each header stands for beside the others; None for one that is kept as it is."""
    found = [meaning(header) for header in headers]
    seen = {each.name for each in found if each is not None}
    found = [each if each and _suits(each, seen, values) else None for each, values in zip(found, columns, strict=True)]
    for name in {each.name for each in found if each is not None}:
        rivals = {k: each for k, each in enumerate(found) if each is not None and each.name == name}
        # A column of text is no rival to one of numbers.
        order = {k: (each.rank, each.rank > SURE and columns[k].dtype == object) for k, each in rivals.items()}
        best = [k for k in rivals if order[k] == min(order.values())]
        if len(best) > 1 and (rivals[best[0]].rank == SURE or name in ("t", "sx", "rx", "v")):
            raise InputError(
                f"{path}: two columns stand for '{name}', {headers[best[0]]} and {headers[best[1]]}; "
                "rename one, or name all in order as data.columns"
            )
        for k in rivals:
            found[k] = found[k] if best == [k] else None
    return [None if each and _is_spare(each, found) else each for each in found]


def _suits(found: Name, seen: set[str], values: np.ndarray) -> bool:
    """Whether a name that is not sure makes sense in a table that seems to have these."""
    name, between_ends = found.name, bool(seen & {"sx", "rx", "shot"})
    if found.rank == SURE:
        return True
    if name in STATIONS.values():
        return name[0] + "x" not in seen and not seen & {"x", "v"}
    if name in ("err", "tmin", "tmax"):
        return between_ends and (values.dtype != object or found.rank == LIKELY)
    if name == "v":
        in_time = found.word not in ("vp", "pwavevelocity")
        return not seen & {"sx", "rx", "vp0"} and (found.word == "vel" or in_time == bool(seen & {"t", "t0"}))
    if name in ("x", "y", "elev"):
        return not seen & ({"sx", "rx", "z", "depth"} if name == "elev" else {"sx", "rx", "cmp", "cdp"})
    return True


def _is_spare(found: Name, all_found: Sequence[Name | None]) -> bool:
    """Whether a northing lacks its easting, or a vague height stands beside a z."""
    others = {each.name: each for each in all_found if each is not None}
    if "north" in found.word and found.name in ("y", "sy", "ry"):
        return "east" not in getattr(others.get(found.name[:-1] + "x"), "word", "")
    return (
        found.rank > SURE
        and found.name in ("selev", "relev")
        and others.get(found.name[0] + "z", found).word in ("sz", "rz")
    )


def grouped(words: Sequence[str]) -> list[str]:
    """The headers in a line that has blanks both within and between them, as ``Shot X (m) Travel Time (ms)``."""
    headers, at = [], 0
    while at < len(words):
        counts = range(min(5, len(words) - at), 1, -1)
        count = next((n for n in counts if _is_one_header(words[at : at + n])), 1)
        headers.append(" ".join(words[at : at + count]))
        at += count
    return headers


def _is_one_header(words: Sequence[str]) -> bool:
    found = meaning(" ".join(words))
    return found is not None and (
        found.unit is None or found.unit in UNITS[KINDS[found.name]] or not is_unit(found.unit)
    )


def likely_names(columns: Sequence[np.ndarray], numbered: bool = False) -> list[str]:
    """Names for the columns of a file without a header. With ``numbered``, the first two are known to be stations."""
    count, numeric = len(columns), all(values.dtype != object for values in columns)
    if numeric and count >= 3 and not numbered:
        distinct = [np.unique(values) for values in columns[:2]]
        counted = all(values[0] >= 1 and (values % 1 == 0).all() for values in distinct)
        numbered = counted and (_brackets(columns) or count < 5 and all((np.diff(d) == 1).all() for d in distinct))
    if numbered:
        names = "shot receiver t tmin tmax" if _brackets(columns) else "shot receiver t" + " err" * (count == 4)
    elif count == 3 and numeric and columns[2].min() >= 300:
        names = "cmp t v" if 0 <= columns[1].min() <= columns[1].max() <= 12 else "x z v"
    else:
        forms = {1: "t", 2: "depth v", 3: "sx rx t", 4: "sx rx t err", 5: "sx sz rx rz t", 6: "sx sz rx rz t err"}
        names = forms.get(count, "sx sy sz rx ry rz t err")
    return [*names.split(), *(f"c{k + 1}" for k in range(len(names.split()), count))][:count]


def _brackets(columns: Sequence[np.ndarray]) -> bool:
    """Whether the fourth and the fifth column lie closely on either side of the third."""
    if len(columns) < 5 or any(values.dtype == object for values in columns[2:5]):
        return False
    t, low, high = columns[2:5]
    return bool(np.mean((low <= t) & (t <= high)) > 0.9 and np.median(high - low) < np.median(t))
