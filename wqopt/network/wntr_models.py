"""A wntr model as the text of an .inp file, with what wntr's own writer loses put back."""

import math
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from wqopt.errors import InputError
from wqopt.network.lines import lines_of
from wqopt.support.textfiles import read_text

_SURELY_PER_SECOND = 1e-3


class Written(NamedTuple):
    name: str
    text: str
    notes: tuple[str, ...]


def write_model(model: Any) -> Written:
    import wntr

    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"A network is an .inp file or a wntr model, not {type(model).__name__}.")
    _require_per_day_at_other_orders(model)
    # wntr would convert with the mass unit of the file that it read, or mg, whatever unit it then names.
    writer, in_micrograms = wntr.epanet.InpFile(), model.options.quality.inpfile_units.lower()[0] in "uµμ"
    writer.mass_units = wntr.epanet.util.MassUnits["ug" if in_micrograms else "mg"]
    with tempfile.TemporaryDirectory(prefix="wqopt-") as folder:
        path = Path(folder) / "model.inp"
        writer.write(str(path), model, units=model.options.hydraulic.inpfile_units)
        text = read_text(path).text
    # wntr heads the file with the time of writing, which would make equal models differ.
    text = re.sub(r"\A(;.*\n)+", "", text)
    text = _with_orders(text, model.options.reaction)
    return Written(
        Path(model.name or "wntr model").name, text, (*_leaks(model), *_chemistry(model), *_misread_orders(model))
    )


def _require_per_day_at_other_orders(model: Any) -> None:
    """wntr converts a bulk coefficient only at order 1, and its writer would round one that is per second to 0."""
    reaction = model.options.reaction
    own = [each.bulk_coeff for _, each in (*model.pipes(), *model.tanks())]
    for coefficient in (reaction.bulk_coeff, *own) if reaction.bulk_order != 1 else ():
        if coefficient and abs(coefficient) < _SURELY_PER_SECOND:
            raise InputError(
                f"The wntr model has a bulk coefficient of {coefficient:.3g} at order {reaction.bulk_order:g}. At any "
                "order but 1, wntr holds it as the file would: per day, with concentrations in mg/L."
            )


def _with_orders(text: str, reaction: Any) -> str:
    """wntr writes them as whole numbers."""
    for word, order in (("BULK", reaction.bulk_order), ("TANK", reaction.tank_order)):
        text = re.sub(rf"(?m)^ *ORDER {word} .*$", f"ORDER {word} {order:g}", text)
    return text


def _leaks(model: Any) -> list[str]:
    """wntr's own simulator alone knows them. They start and end by controls that an .inp file cannot hold."""
    leaking = [name for name, node in model.nodes() if getattr(node, "_leak", False)]
    if not leaking:
        return []
    named = ", ".join(leaking[:8]) + (", and others" if len(leaking) > 8 else "")
    return [f"The wntr model's leaks from add_leak ({named}) were not carried over. Give emitter_coefficient instead."]


def _chemistry(model: Any) -> list[str]:
    if getattr(model, "msx", None) is None:
        return []
    return ["The wntr model's MSX chemistry was not carried over. Name its file in plant.msx, with plant.msx_chlorine."]


def _misread_orders(model: Any) -> list[str]:
    """wntr reads an order of 1.5 as 1. Only the file that it came from can show that."""
    if not (model.name and Path(model.name).is_file()):
        return []
    notes = []
    for line in lines_of(read_text(Path(model.name)).text):
        words = [token.lower() for token in line.tokens]
        if line.section == "REACTIONS" and len(words) > 2 and words[0] == "order":
            stated, held = float(words[2]), getattr(model.options.reaction, f"{words[1]}_order", None)
            if stated % 1 and held == math.trunc(stated):
                notes.append(
                    f"{Path(model.name).name} has a {words[1]} reaction of order {stated:g}, which wntr read as "
                    f"{held:g}, and it was not carried over. Give wqopt the .inp file itself."
                )
    return notes
