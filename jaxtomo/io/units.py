"""The one table of units, and the ways in which files spell them."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from jaxtomo.errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "usft": 1200 / 3937, "kft": 304.8}
METRES |= {"dm": 0.1, "in": 0.0254, "yd": 0.9144, "mi": 1609.344}
FEET = ("ft", "usft", "kft")
#: For each kind of quantity, its units in terms of the one that methods use.
UNITS = {
    "length": METRES,
    "time": SECONDS,
    "slope": {f"{t}/{x}": SECONDS[t] / METRES[x] for t in SECONDS for x in METRES},
    "curvature": {f"{t}/{x}2": SECONDS[t] / METRES[x] ** 2 for t in SECONDS for x in METRES},
    "velocity": {f"{x}/{t}": METRES[x] / SECONDS[t] for t in SECONDS for x in METRES},
    "gradient": {"1/s": 1.0} | {f"{v}/s/{x}": METRES[v] / METRES[x] for v in METRES for x in METRES},
    "angle": {"deg": 1.0, "rad": 180 / np.pi},
    "tilt": {"rad": 1.0, "deg": np.pi / 180},
    "ratio": {"%": 0.01},
    "count": {},
}
_SPELLINGS = {
    "m": r"met(?:er|re)s?|mtrs?",
    "km": r"kilomet(?:er|re)s?|kms",
    "cm": r"centimet(?:er|re)s?",
    "mm": r"millimet(?:er|re)s?",
    "dm": r"decimet(?:er|re)s?",
    "ft": r"feet|foot|fts|'",
    "kft": r"kilof(?:ee|oo)t",
    "in": r"inch(?:es)?",
    "yd": r"yards?|yds",
    "mi": r"miles?",
    "s": r"sec(?:ond)?s?",
    "ms": r"(?:m|milli)sec(?:ond)?s?|millis",
    "us": r"(?:u|micro)sec(?:ond)?s?",
    "ns": r"(?:n|nano)sec(?:ond)?s?",
    "deg": r"(?:arc)?deg(?:ree)?s?",
    "rad": r"rad(?:ian)?s?",
    "%": r"percent|pct",
    "m/s": r"mps",
    "km/s": r"kmps|kps",
    "ft/s": r"fps|ftps",
}
_SIGNS = str.maketrans({"µ": "u", "μ": "u", "²": "2", "¹": "1", "⁻": "-", "−": "-", "°": "deg", "·": " ", "è": "e"})
_DATUM = r"(?: (?:mean )?(?:sea ?level|msl|datum|ground(?: level)?|surface))"
_UP = rf"\b(?:(?:positive )?up(?:wards?)?|am?sl|above{_DATUM}?|elev(?:ation)?s?|heights?|altitudes?|topography)\b"
_DOWN = rf"\b(?:(?:positive )?down(?:wards?)?|bm?sl|bg[ls]|below{_DATUM}?|depths?|tvd(?:ss)?)\b"
_NO_UNIT = ("", "1", "-", "none", "unitless", "dimensionless", "unknown", "fraction")


def _words(text: str) -> str:
    text = re.sub(
        r"\b(m|ft)([ab]m?sl|bg[ls])\b", r"\1 \2", text.lower().replace("a.s.l", "asl").replace("b.s.l", "bsl")
    )
    return " ".join(re.sub(r"[_.,*^{}()\[\]]", " ", text.translate(_SIGNS)).split())


def points_up(text: str) -> bool | None:
    """Whether a label such as ``Elevation`` or ``m below sea level`` counts upwards; None if it does not say."""
    up, down = (re.search(pattern, _words(text)) is not None for pattern in (_UP, _DOWN))
    return False if down else True if up else None


@lru_cache(maxsize=1024)
def spelt(unit: str) -> str:
    """A unit as ``UNITS`` has it; empty if the text states none, and the text itself if it is unknown.

    >>> [spelt(unit) for unit in ("Feet/Sec", "km s-1", "metres per second", "msec", "m a.s.l.", "furlong")]
    ['ft/s', 'km/s', 'm/s', 'ms', 'm', 'furlong']
    """
    text = re.sub(rf"{_UP}|{_DOWN}|\btwt\b", "", _words(unit)).strip().removeprefix("in ")
    if text in _NO_UNIT:
        return ""
    text = re.sub(r"\b(milli|micro|nano|kilo|centi)[ -]", r"\1", text)
    text = re.sub(r"\b(?:(?:us ?survey|survey|us) ?f(?:ee|oo)?t|f(?:ee|oo)?t ?us)\b", "usft", text)
    text = re.sub(r"\bper\b", "/", re.sub(r"^(k?m|ft)s ?-1$", r"\1/s", text))
    words: list[str] = []
    for word, power in re.findall(r"([^\s/\d-]+|\d+) ?(-?[12]\b)?", text):
        word = next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)
        words += ["1"] * (power.startswith("-") and not words) + [word + "2" * power.endswith("2")]
    known = "/".join(words)
    return known if kind_of(known) else unit.strip()


def kind_of(unit: str) -> str | None:
    """The kind of quantity that a unit, as ``spelt`` gives it, measures."""
    return next((kind for kind, units in UNITS.items() if unit in units), None)


def is_unit(text: str) -> bool:
    """Whether a word names a known unit."""
    return kind_of(spelt(text)) is not None


def factor_of(unit: str, kind: str, where: str) -> float:
    """The size of a unit, or an error that names it."""
    if unit not in UNITS[kind]:
        raise InputError(f"{where}: '{unit}' is not a unit of {kind}; use one such as {', '.join([*UNITS[kind]][:5])}")
    return UNITS[kind][unit]


def to_si(values: np.ndarray, factor: float) -> np.ndarray:
    """Dividing by a whole number, where there is one, rounds as reading the SI value would."""
    return values / round(1 / factor) if factor < 1 and abs(factor * round(1 / factor) - 1) < 1e-12 else values * factor


def split_unit(header: str) -> list[tuple[str, str]]:
    """The ways to read a header as a name and a unit: ``Time [ms]``, ``t_ms``, ``FB, ms`` or ``v in km/s``.

    What stands in brackets is given whether or not it is a known unit.
    """
    header = unicodedata.normalize("NFKC", header).strip()
    if len(header) > 80:
        return []
    if bracket := re.fullmatch(r"(.+?)[\s_,]*[\[({<]([^\[({<]*)[\])}>]", header):
        return [(bracket[1], bracket[2])]
    marks = re.finditer(r"(?i)[ _]in[ _]|[_/ ,:.-]+|(?=%$)", header)
    pairs = [(header[: mark.start()], header[mark.end() :]) for mark in marks if mark.start()]
    return [(name, unit) for name, unit in pairs if is_unit(unit) and unit.lower() != "in"]


def units_in_prose(text: str) -> dict[str, str]:
    """The units, by kind, of a title such as ``times in ms`` or ``Units: feet``. Two of one kind cancel."""
    subject = r"(?:travel ?)?times?|picks|distances?|coordinates|positions|lengths|velocit(?:y|ies)"
    found: dict[str | None, set[str]] = {}
    for phrase in re.finditer(
        rf"(?i)\b(?:(?:{subject})(?: are| is)?(?: given)? in |units? *(?:[:=]|are|in))(.*)", text
    ):
        for word in re.findall(r"[^\s,;|\"'()=:.]+", phrase[1]):
            if word.lower() != "in" and is_unit(word):
                found.setdefault(kind_of(spelt(word)), set()).add(spelt(word))
    return {kind: found[kind].pop() for kind in ("time", "length", "velocity") if len(found.get(kind, ())) == 1}
