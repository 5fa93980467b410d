"""Dates and times as people write them. One sample gives a format, and pandas reads all that share it."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Mask
from wqopt.errors import InputError

_MONTHS = {
    name: english
    for english, names in {
        "Jan": "jan january januar janv janvier jän jänner ene enero gen gennaio januari",
        "Feb": "feb february februar févr février fev febrero febbraio februari",
        "Mar": "mar march mär märz mrz mars marzo mrt maart",
        "Apr": "apr april avr avril abr abril aprile",
        "May": "may mai mayo mag maggio mei",
        "Jun": "jun june juni juin junio giu giugno",
        "Jul": "jul july juli juil juillet julio lug luglio",
        "Aug": "aug august août ago agosto augustus",
        "Sep": "sep sept september septembre septiembre set settembre",
        "Oct": "oct october okt oktober octobre octubre ott ottobre out",
        "Nov": "nov november novembre noviembre",
        "Dec": "dec december dez dezember déc décembre dic diciembre dicembre",
    }.items()
    for name in names.split()
}
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11},
}
_WORD = r"[^\W\d_]+"
_DATES = [
    r"(?P<Y>\d{4})(?:[-/.]|\. |年)(?P<m>\d\d?)(?:[-/.]|\. |月)(?P<d>\d\d?)[.日]?",
    r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    r"(?P<first>\d\d?)(?:[-/.]|\. )(?P<second>\d\d?)(?:[-/.]|\. )(?P<Y>\d{4})",
    r"(?P<first>\d\d?)[/.](?P<second>\d\d?)[/.](?P<y>\d\d)",
    rf"(?P<d>\d\d?)(?i:st|nd|rd|th)?[-./ ]*(?P<b>{_WORD})[-.,/ ]*(?:(?P<Y>\d{{4}})|(?P<y>\d\d))",
    rf"(?P<b>{_WORD})[-. ]+(?P<d>\d\d?)(?i:st|nd|rd|th)?[-, ]+(?P<Y>\d{{4}})",
    rf"(?P<Y>\d{{4}})[- ](?P<b>{_WORD})[- ](?P<d>\d\d?)",
]
_TIME = (
    r"(?P<H>\d\d?(?=[:.h])|\d\d)[:.h]?(?P<M>\d\d)(?:[:.]?(?P<S>\d\d)(?:[.,](?P<f>\d{1,9}))?)?(?: ?(?P<p>[AaPp][Mm]))?"
)
_ZONE = r" ?(?:(?:UTC|GMT)?(?P<z>[-+]\d\d(?::?\d\d)?)|(?P<zone>[A-Z]{1,4}))"
_ZONE_IN_A_HEADING = re.compile(
    rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:({'|'.join(_ZONE_HOURS)}))(?!(?!(?i:time))[A-Za-z])"
    r" ?(?:([-+])(\d\d?)(?::?(\d\d))?)?"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?: (?:" + "|".join(_ZONE_HOURS) + r"|[-+]\d{4})\b)?"
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"\s+", " "),
        (r"(\dT\d\d)$", r"\1:00"),
        (r"(?<=\d) ?([AP])(\. ?M\b\.?|$)", r" \1M"),
        (r"(?<=:\d\d) ?(hrs?|h)\.?$", ""),
        (r"(?<![\d:])(\d\d?) ?h ?(\d\d)$", r"\1:\2"),
        (r"(?<![\d:])(\d\d?:\d\d:\d\d):(\d{3})\b", r"\1.\2"),  # milliseconds after a colon
        (r"(?<![\d:T])(\d\d?) ?([AP]M)\b", r"\1:00 \2"),
        (rf"^({_CLOCK}),? (?:on )?(.*\d.*)", r"\2 \1"),  # the time first
        (rf"^(.*\w) ({_CLOCK}) (\d{{4}})$", r"\1 \3 \2"),  # the year last, as from Unix's date
        (r"(?<=\d)(?: ?- ?| at | um | à |T)(?=\d\d?[:.]\d\d)(?<!:\d\d-)(?<!\.\d{3}-)(?<!:\d\d -)", " "),
        (r"(?<=\d)( ?(?:z|utc|gmt|[a-z]{1,3}[sde][tz]))$", lambda found: found[1].upper()),
    )
]
_STAMPS = [
    re.compile(rf"(?:(?P<a>{_WORD})\.?,? )??{day}(?:[ T,_:]*{_TIME}(?: (?i:Uhr))?(?:{_ZONE})?)?") for day in _DATES
]
_EITHER_WAY = r"^(?:[^\W\d]+\.?,? )?(\d\d?)([-/.]) ?(\d\d?)[-/.]"
_COUNTS = (  # the range of such numbers from 2000 to 2100, and what they count from when
    (36_526, 73_051, "D", "1899-12-30"),
    (9.4e8, 4.1e9, "s", "1970-01-01"),
    (9.4e11, 4.1e12, "ms", "1970-01-01"),
)
_MOST_FORMATS = 60
_PLAUSIBLE = pd.Timestamp("1950"), pd.Timestamp("2200")
"""Databases write dates far outside these for none."""
_MANY = 2000


class Stamps(NamedTuple):
    time: np.ndarray
    """datetime64[s], and NaT for what is no timestamp."""
    is_utc: Mask
    """If not, it has no zone."""
    day_first: bool | None

    def of(self, rows: slice | np.ndarray) -> "Stamps":
        return self._replace(time=self.time[rows], is_utc=self.is_utc[rows])


def _match(text: str) -> re.Match[str] | None:
    matches = filter(None, (pattern.fullmatch(text) for pattern in _STAMPS))
    return next((each for each in matches if (each.groupdict().get("b") or "jan").lower() in _MONTHS), None)


def _respelt(text: str) -> str:
    """In the order and the spelling that the patterns know."""
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


@lru_cache(maxsize=4096)
def _match_in_any_spelling(text: str) -> re.Match[str] | None:
    return _match(text) or _match(_respelt(text.strip())) if 5 < len(text) < 60 else None


def is_timestamp(text: str) -> bool:
    return _match_in_any_spelling(text) is not None


def has_time_of_day(text: str) -> bool:
    return (match := _match_in_any_spelling(text)) is not None and match["H"] is not None


def date_in(text: str) -> str:
    """Without any time of day. A spreadsheet's count of days is written out."""
    if is_count_of_time(text) and re.fullmatch(r"\d{5}", text):
        return f"{pd.Timestamp(_COUNTS[0][3]) + pd.Timedelta(days=int(text)):%Y-%m-%d}"
    match = _match_in_any_spelling(text)
    return match.string[: match.start("H")].rstrip(" T,_:") if match and match["H"] else text


def is_time_of_day(text: str) -> bool:
    text = _respelt(text.strip())
    return ":" in text and re.fullmatch(rf"{_TIME}(?: Uhr)?(?:{_ZONE})?", text) is not None


def zone_in(heading: str) -> np.timedelta64 | None:
    """The offset from UTC, if a heading such as "Time (UTC)" gives one."""
    if not (found := _ZONE_IN_A_HEADING.search(heading)):
        return None
    minutes = 60 * int(found[3] or 0) + int(found[4] or 0)
    return np.timedelta64(60 * (-minutes if found[2] == "-" else minutes or 60 * _ZONE_HOURS[found[1].upper()]), "s")


def is_suffix(text: str) -> bool:
    """Whether a cell beside a time completes it: a zone, or AM or PM."""
    return text.upper() in (*_ZONE_HOURS, "AM", "PM") or bool(re.fullmatch(r"(UTC|GMT)?[-+]\d\d(:?\d\d)?", text))


def zone_in_titles(titles: Iterable[str]) -> str:
    """Such as "UTC", if a line above a table says that its times are in that; or else empty."""
    found = re.search(r"(?i)\b(?:times|timestamps|time ?zone)\b\D{0,20}?((UTC|GMT)([-+][\d:]+)?)", " ".join(titles))
    return found[1] if found else ""


def is_count_of_time(text: str) -> bool:
    """A spreadsheet's days, or Unix seconds or milliseconds."""
    number = float(text.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?", text.strip()) else 0
    return any(low <= number <= high for low, high, *_ in _COUNTS)


def parse(texts: pd.Series, day_first: bool | None, place: str, zone: str | None = None) -> Stamps:
    """`texts` are indexed by their line. `place` names the file."""
    left = texts
    time, is_utc = pd.Series(pd.NaT, texts.index, "datetime64[s]"), pd.Series(False, texts.index)
    for _ in range(_MOST_FORMATS):
        line = next((line for line, text in left.items() if text and (_match(text) or is_count_of_time(text))), None)
        if line is None:
            if left.equals(tidy := left.map(lambda text: _respelt(text.strip())).astype(object)):
                break
            left = tidy
            continue
        if (match := _match(left[line])) is None:
            found, has_zone = _counted(left, left[line])
        elif (plainer := _plainer(left, match)) is not None:
            left = plainer
            continue
        else:
            if day_first is None and match.groupdict().get("first"):
                _refuse_a_year_first(match, f"{place}, line {line}")
                day_first = _day_first(left, place)
            if match["zone"] == "CST" and zone and not zone.startswith(("America/", "US/", "Canada/")):
                raise InputError(f"{place}, line {line}: CST means several zones. Write an offset such as +08:00.")
            found, has_zone = _formatted(left, match, day_first is not False)
        found = found[found.between(*_PLAUSIBLE)]
        if len(found) == len(texts):
            return Stamps(found.dt.round("s").to_numpy("datetime64[s]"), np.full(len(found), has_zone), day_first)
        time[found.index], is_utc[found.index] = found.dt.round("s").astype("datetime64[s]"), has_zone
        left = left.drop(found.index).drop(line, errors="ignore")
    return Stamps(time.to_numpy(), is_utc.to_numpy(), day_first)


def _refuse_a_year_first(match: re.Match[str], place: str) -> None:
    """26/07/01 is far more likely this year's first of July than a day in 2001."""
    years = [(date.today().year + offset) % 100 for offset in (-1, 0, 1)]
    if match.groupdict().get("y") and int(match["first"]) in years and int(match["y"]) not in years:
        raise InputError(
            f"{place}: in {match[0]!r} the year could be at either end. Write it in full, or set day_first."
        )


def _plainer(texts: pd.Series, match: re.Match[str]) -> pd.Series | None:
    """The texts without what pandas cannot read in this sample, or None if there is nothing of the kind."""
    parts = match.groupdict()
    if parts["a"]:
        return texts.str.replace(rf"^{parts['a']}\.?,? ", "", regex=True)
    if parts["p"] and not int(parts["H"]):
        return texts.str.replace(r"(?<= )00?(?=:\d\d(?::\d\d)? ?[AaPp][Mm])", "12", regex=True)
    if len(parts["z"] or "") == 3:
        return texts.str.replace(r"(:\d\d(?:[.,]\d+)? ?(?:UTC|GMT)?[-+]\d\d)$", r"\1:00", regex=True)
    if re.search(ordinal := r"(?<=\d)(?i:st|nd|rd|th)\b", match[0]):
        return texts.str.replace(ordinal, "", regex=True)
    if (month := parts.get("b")) and month != _MONTHS[month.lower()]:
        return texts.str.replace(rf"(?<![^\W\d]){month}(?![^\W\d])", _MONTHS[month.lower()], regex=True)
    return None


def _formatted(texts: pd.Series, match: re.Match[str], day_first: bool) -> tuple[pd.Series, bool]:
    """In UTC if they have a zone, and whether they do."""
    parts = match.groupdict()
    codes = {"first": "d" if day_first else "m", "second": "m" if day_first else "d", "H": "I" if parts["p"] else "H"}
    offset_h, is_midnight = _ZONE_HOURS.get(parts["zone"], np.nan) if parts["zone"] else 0, parts["H"] == "24"
    layout = match[0]
    for name in sorted((name for name, text in parts.items() if text), key=match.start, reverse=True):
        if name != "zone" and not (name == "H" and is_midnight):
            layout = f"{layout[: match.start(name)]}%{codes.get(name, name)}{layout[match.end(name) :]}"
    is_long = len(texts) > _MANY and parts["H"] and not match[0][match.start("H") - 1].isdigit()
    found = _in_halves(texts, layout, match) if is_long else _by_pandas(texts, layout)
    return found + pd.to_timedelta(24 * is_midnight - offset_h, "h"), bool(parts["z"] or parts["zone"])


def _by_pandas(texts: pd.Series, layout: str) -> pd.Series:
    return pd.to_datetime(texts, format=layout, errors="coerce", utc=True).dt.tz_localize(None)


def _in_halves(texts: pd.Series, layout: str, match: re.Match[str]) -> pd.Series:
    """A long export has few dates and few times of day, so each is read once, beside the sample's other half.

    Texts whose time of day starts elsewhere than the sample's are left unread.
    """
    sample, cut = match[0], match.start("H")
    letters = _letters(texts, len(sample) + 2)
    (of_date, dates), (of_clock, clocks) = _distinct(letters[:, :cut]), _distinct(letters[:, cut:])
    by_date, by_clock, own = (
        _by_pandas(pd.Series(whole, dtype=object), layout).to_numpy("datetime64[us]")
        for whole in ([date + sample[cut:] for date in dates], [sample[:cut] + clock for clock in clocks], [sample])
    )
    is_alike = (letters[:, cut - 1] == ord(sample[cut - 1])) & (letters[:, -1] == 0)
    return pd.Series(by_date[of_date] + (by_clock - own)[of_clock], texts.index).where(is_alike)


def _letters(texts: pd.Series, width: int) -> np.ndarray:
    """The code points of each text's first letters, padded with zeros."""
    return texts.to_numpy().astype(f"U{width}").view(np.uint32).reshape(-1, width)


def _distinct(letters: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's number among the distinct ones, by a 64-bit hash; and those as text."""
    weights = np.random.default_rng(0).integers(0, 2**63, letters.shape[1], np.uint64)
    codes = pd.factorize(np.einsum("ij,j->i", letters, weights))[0]
    return codes, ["".join(map(chr, row)).rstrip("\0") for row in letters[first_rows(codes)].tolist()]


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each of `pandas.factorize`'s codes first comes."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _counted(texts: pd.Series, sample: str) -> tuple[pd.Series, bool]:
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    low, high, unit, origin = next(each for each in _COUNTS if each[0] <= float(sample.replace(",", ".")) <= each[1])
    seconds = numbers[numbers.between(low, high)] * pd.Timedelta(1, unit).total_seconds()
    return pd.Timestamp(origin) + pd.to_timedelta(seconds.round(), "s"), unit != "D"


def _day_first(texts: pd.Series, place: str) -> bool | None:
    """By a day above 12, or by dots, which only day-first countries write. None if it makes no difference."""
    codes, starts = _distinct(_letters(texts, 8))
    dates = pd.Series(starts, texts.index[first_rows(codes)], object).str.strip().str.extract(_EITHER_WAY).dropna()
    first, second = dates[0].astype(int), dates[2].astype(int)
    if (first > 12).any() and (second > 12).any():
        lines = f"{(first > 12).idxmax()} and {(second > 12).idxmax()}"
        raise InputError(f"{place}, lines {lines}: one has the day first, and the other the month.")
    if (second > 12).any() or (first > 12).any() or (dates[1] == ".").all():
        return not (second > 12).any()
    for line in dates.index[first != second]:
        raise InputError(
            f"{place}, line {line}: in {texts[line]!r} the day and the month could be either way round. Set day_first."
        )
    return None
