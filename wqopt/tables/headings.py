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
    r"(value|reading|measurement|result|conc|concentration)( ?\d)?"
    r"|val|pv|(mess)?wert|ergebnis|valeur|valore?|waarde|avg|average|mean|mittelwert",
    "analyte": r"(parameter|param|analyte|determinand|characteristic|constituent|substance|test|analysis|component)"
    r"( ?(name|description))?",
    "unit": r"(.* )?(eng\w* ?)?(units?|uom|einheit|unité|unidad)( ?(abbr\w*|name|code|symbol|of measure\w*))?|eu",
    "qualifier": r".*(qualifier|qual|flag|remark|comment|note|condition|sign|operator|prefix|censor|detect|code).*",
    "limit": r"(.* )?(mdl|mrl|rl|dl|lod|loq|pql|(detection|reporting|quantitation) limit)( .*)?",
    "zone": r"(time ?)?zone|tz|(utc ?)?offset",
}
_CHLORINE = re.compile(r"(frei|rest|gesamt)?(chlor|chlorine|chlore|chloor|cloro|klor)|cl2?|hocl|residuals?|restchlor")
_FREE = {"free", "fac", "frc", "fcr", "fcl", "fcl2", "frei", "freies", "libre", "libero", "livre", "vrij", "dpd1"}
_TOTAL = {
    "total",
    "tot",
    "trc",
    "tcr",
    "tac",
    "tcl",
    "tcl2",
    "gesamt",
    "gesamtchlor",
    "totale",
    "totaal",
    "dpd3",
    "dpd4",
}
_COMBINED = re.compile(r"(mono|di)?ch?lor(o|)amin(e|es|a)?|nh2cl|mono|combined|gebundenes")
_OTHER = re.compile(
    r"dioxide?|clo2|demand|dos(e|age|ing)|added|feed|set ?point|target|limit|m[dr]l|lo[dq]|min(imum)?|max(imum)?|flag"
    r"|qualifier|status|units?|method|time|date|ammonia|nh3|alumin\w+|iron|organic|ozone|model\w*|simulated|predicted|sd|std"
)
_FILLERS = re.compile(
    r"available|field|lab|dpd|conc|concentration|as|result|value|reading|measured|level|avg|average|mean|res|in|water"
    r"|rep|replicate|disinfectant|\d+|[a-z]"
)


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """In lower case and apart, without a unit of concentration."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", normalize("NFKC", text))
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
    parts = words(text).split()
    if any(map(_OTHER.fullmatch, parts)):
        return None
    is_combined, is_named = any(map(_COMBINED.fullmatch, parts)), any(map(_CHLORINE.fullmatch, parts))
    unknown = [
        part
        for part in parts
        if part not in _FREE | _TOTAL and not any(each.fullmatch(part) for each in (_CHLORINE, _COMBINED, _FILLERS))
    ]
    if unknown and (is_strict or not (is_named or ("amin" in text.lower() and is_combined))):
        return None  # such as free ammonia, or total coliforms
    if is_combined:
        return "chloramine"
    if _FREE & set(parts):
        return "free chlorine"
    return "total chlorine" if _TOTAL & set(parts) else "chlorine" if is_named else None


def stem(heading: str) -> str:
    """Without the number or the letter that tells replicates apart."""
    return re.sub(r"\b(rep|replicate|reading|no)\b|\b(\d+|[a-z])\b|(?<=[a-z]{3})\d$|\s", "", words(heading))


def caveat(kind: Substance | None, place: str) -> list[str]:
    if kind not in ("total chlorine", "chloramine"):
        return []
    return [
        f"{place} has {kind}, which is not free chlorine. It was fitted as if it were. Where the water has combined "
        "chlorine, free chlorine is lower and decays faster than this fit says."
    ]
