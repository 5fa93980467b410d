"""The vocabulary of headings, and of the labels in a column of analytes."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal
from unicodedata import normalize

from wqopt.tables.units import concentration_in, without_concentration

Substance = Literal["free chlorine", "chlorine", "total chlorine", "chloramine"]
BEST_FIRST: tuple[Substance, ...] = "free chlorine", "chlorine", "total chlorine", "chloramine"

_ROLES = {
    "node": r"(.* )?(node|junction|knoten|noeud|nodo|epanet|model)( (id|name|no|number))?",
    "site": r"(.* )?(site|location|loc|station|point|tap|hydrant|address|messstelle|ort|standort|probenahmestelle)"
    r"( (id|name|no|number|code|identifier|description))?",
    "tag": r"(tag|sensor|point|item|var|variable|signal|channel|node|site) ?(name|id)?|name|id|messstelle|datenpunkt",
    "time": r"(?!run|up|op).*(time|date|stamp|zeit|datum|fecha|heure|hora|epoch|elapsed).*|t|ts|when"
    r"|collected|sampled|taken|(hours?|hrs?|h|stunden?|days?|min|minutes?)( (since|after|from) .*)?",
    "value": r"((v|var|avg|mean|final|reported|numeric|result|test|lab|measured?) ?){0,2}"
    r"(value|reading|measurement|result|conc|concentration)( ?\d| measure)?"
    r"|val|pv|floatvalue|result va|(mess)?wert|ergebnis|valeur|valore?|waarde|avg|average|mean|mittelwert",
    "analyte": r"(parameter|param|parm|program|analyte|determinand|characteristic|constituent|substance"
    r"|test|analysis|component)( ?(name|description|code|cd|id))?",
    "unit": r"(.* )?(eng\w* ?)?(units?|uom|einheit|unité|unidad)( ?(abbr\w*|name|code|symbol|of measure\w*))?|eu",
    "limit": r"(.* )?(mdl|mrl|rl|dl|lod|loq|pql|(detection|reporting|quantitation) limit)( .*)?",
    "zone": r".*time ?zone.*|zone|tz|(utc ?)?offset",
}
_GENERAL = re.compile(
    r"result|value|measure|measurement|lab|laboratory|data|analytical|analysis|test|reported|reporting"
    r"|text|code|indicator|is|was|of|or|the|limit|opc|qa|qc|\d+|[a-z]"
)
_CHLORINE = re.compile(r"(frei|rest|gesamt)?(chlor|chlorine|chlore|chloor|cloro|klor)|cl2?|hocl|residuals?")
_FREE = {"free", "fac", "frc", "fcr", "fcl", "fcl2", "frei", "freies", "libre", "libero", "livre", "vrij", "dpd1"}
_TOTAL = {"total", "tot", "trc", "tac", "tcl", "tcl2", "gesamt", "gesamtchlor", "totale", "totaal", "dpd3", "dpd4"}
_INITIALS = {"f": "free", "t": "total"}
_COMBINED = re.compile(r"(mono|di)?ch?loro?amin(e|es|a)?|nh2cl|mono|combin(ed|ado|é|ato)|gebundenes")
_OTHER = re.compile(
    r"dioxide?|clo2|demand|dos(e|age|ing)|added|feed|set ?point|target|limit|m[dr]l|lo[dq]|min(imum)?|max(imum)?|flag"
    r"|qualifier|status|units?|time|date|ammonia|nh3|alumin\w+|iron|organic|ozone|model\w*|simulated|predicted|sd|std"
)
_FILLERS = re.compile(
    r"available|field|lab|dpd|conc|concentration|as|result|value|reading|measured|level|avg|average|mean|res|in|water"
    r"|rep|replicate|disinfectant|by|method|\d+|[a-z]"
)
_ASIDE = re.compile(r"\((?=[^)]*(\d\.\d|\d{3}|method))[^)]*\)", re.IGNORECASE)
"""A limit or a method, in brackets after a substance."""


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """In lower case and apart, without a unit of concentration."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|(ID|UTC|GMT)\b)", " ", normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", without_concentration(apart)))


def has_role(heading: str, role: str) -> bool:
    """What stands in brackets may be a unit, or a part of the name."""
    spellings = words(re.sub(r"\(.*?\)|\[.*?\]", " ", heading)), words(heading)
    is_only_a_unit = role == "value" and not spellings[1] and concentration_in(heading)
    return bool(is_only_a_unit) or any(re.fullmatch(_ROLES[role], each) for each in spellings)


def named(header: Sequence[str], role: str) -> list[int]:
    return [i for i, name in enumerate(header) if name and has_role(name, role)]


def is_heading(text: str) -> bool:
    roles = "node", "site", "tag", "time", "value", "analyte", "unit"
    return any(has_role(text, role) for role in roles) or substance(text) is not None


def substance(text: str, is_strict: bool = False) -> Substance | None:
    """The kind of chlorine that a text names. If it `is_strict`, it may say nothing else."""
    parts = _chemical_words(text)
    if any(map(_OTHER.fullmatch, parts)) or re.search(r"\bcl ?[-⁻−](?![a-z0-9 ]*(free|tot))", text.lower()):
        return None
    is_combined, is_named = any(map(_COMBINED.fullmatch, parts)), any(map(_CHLORINE.fullmatch, parts))
    is_known = all(
        part in _FREE | _TOTAL or any(each.fullmatch(part) for each in (_CHLORINE, _COMBINED, _FILLERS))
        for part in parts
    )
    if not is_known and (is_strict or not (is_named or (is_combined and "amin" in text.lower()))):
        return None  # such as free ammonia, or total coliforms
    if is_combined:
        return "chloramine"
    if _FREE & set(parts):
        return "free chlorine"
    return "total chlorine" if _TOTAL & set(parts) else "chlorine" if is_named else None


def _chemical_words(text: str) -> list[str]:
    """With FREECL2 as two words, DPD 3 as one, and the T of T-Cl2 written out."""
    plain = re.sub(r"(free|total)(?=c[hl])|(cl2?|chlorine)(?=free|tot)", r"\g<0> ", words(_ASIDE.sub(" ", text)))
    parts = re.sub(r"\bdpd (no )?(?=[134]\b)", "dpd", plain).split()
    is_named = any(map(_CHLORINE.fullmatch, parts)) and not (_FREE | _TOTAL) & set(parts)
    return [_INITIALS.get(part, part) if is_named else part for part in parts]


def is_only_about(heading: str, subject: str, kind: Substance | None = None) -> bool:
    """Whether a heading is of a `subject`, such as a flag, and of nothing but the result or that kind of chlorine."""
    parts = words(heading).split()
    rest = " ".join(part for part in parts if not re.fullmatch(subject, part) and not _GENERAL.fullmatch(part))
    is_ours = not rest or substance(rest, True) in ("chlorine", kind or "free chlorine")
    return is_ours and any(re.fullmatch(subject, part) for part in parts)


def stem(heading: str) -> str:
    """Without the number or the letter that tells replicates apart."""
    return re.sub(
        r"\b(rep|replicate|dup|duplicate|reading|no)\b|\b(\d+|[a-z])\b|(?<=[a-z]{3})\d$|\s", "", words(heading)
    )


def caveat(kind: Substance | None, place: str) -> list[str]:
    if kind not in ("total chlorine", "chloramine"):
        return []
    return [
        f"{place} has {kind}, which is not free chlorine. It was fitted as if it were. Where the water has combined "
        "chlorine, free chlorine is lower and decays faster than this fit says."
    ]
