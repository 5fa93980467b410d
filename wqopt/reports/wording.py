"""A result in words, for the terminal and the report alike."""

from wqopt.reports import thm
from wqopt.reports.numbers import amount, named, percent
from wqopt.results.record import Record
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import LONGEST_SETTLING_DAYS
from wqopt.support.durations import to_text

_SIMULATORS = {"epanet": "EPANET", "epanet-msx": "EPANET-MSX", "model": "the same model"}


def daily_kg(result: Record) -> float:
    """Over the settled days of a run that was made to settle, and otherwise over all of it."""
    settled_kg = result.summary.get("settled_kg_per_day")
    return result.summary["kg_per_day"] if result.study.warm_up is None or settled_kg is None else settled_kg


def total_failure(result: Record) -> str:
    """Empty unless every decision failed."""
    count = result.summary.get("decisions")
    if not count or result.summary["failed_decisions"] < count:
        return ""
    return f"All {count} decisions failed, so the boosters gave only dosing.safe_dose"


def verdict(result: Record) -> str:
    summary, band = result.summary, result.study.band
    limits = f"between {band.lower_mg_per_l:g} and {band.upper_mg_per_l:g} mg/L"
    text = f"{percent(summary['in_band_percent'])} of the delivered water is {limits}"
    if summary["in_band_percent"] is None:
        text = "No water is delivered"
    if summary["boosters"]:
        text += (
            f", against {percent(summary['undosed_in_band_percent'])} without dosing, "
            f"on {amount(daily_kg(result))} kg of chlorine a day"
        )
    if summary["highest_mg_per_l"] > band.limit_mg_per_l:
        text += f". A tap went above the {band.limit_name}, to {summary['highest_mg_per_l']:.2f} mg/L"
    if about_thm := thm.verdict(result):
        text += f". {about_thm}"
    if summary.get("target_met") is not None:
        text += f". The target of {_target(result)}"
    if failure := total_failure(result):
        text = f"{failure}. {text}"
    if summary["partial"]:
        return f"Partial run: {text}."
    return f"{text}." if summary.get("settled", True) else f"{text}. Not settled: {_unsettled(result)}."


def _target(result: Record) -> str:
    return (
        f"{result.study.objective.target_in_band_percent:g}% is {'met' if result.summary['target_met'] else 'missed'}"
    )


def _unsettled(result: Record) -> str:
    summary = result.summary
    if summary["settled_days"]:
        undosed = percent(summary["settled_undosed_in_band_percent"])
        share = percent(summary["settled_in_band_percent"]) + (f", against {undosed}" if summary["boosters"] else "")
        return f"once the starting values have faded, the share is {share}"
    if result.study.warm_up is not None and summary["hours"] > 24 * LONGEST_SETTLING_DAYS:
        return f"the starting values still matter after {LONGEST_SETTLING_DAYS} days, which is the longest warm-up"
    remedy = "" if result.study.warm_up is not None else ". Run for longer, or set settle = true in place of a duration"
    return (
        f"{summary['hours']:g} h is too short for the starting values to fade, so they may decide this in part{remedy}"
    )


def _chlorine(result: Record) -> str:
    summary, kg, price = result.summary, daily_kg(result), result.study.chemical.price_usd_per_kg
    text = f"{amount(kg)} kg a day"
    if price:
        text += f", or ${amount(price * kg)} at ${price:g} a kg"
    if (settled_kg := summary.get("settled_kg_per_day")) not in (None, kg):
        text += f"; {amount(settled_kg or 0)} kg once settled"
    return text


def facts(result: Record) -> list[tuple[str, str]]:
    summary = result.summary
    counted = f", counted after hour {summary['counted_from_hour']:g}" if summary["counted_from_hour"] else ""
    rows = [("Simulated", f"{summary['hours']:g} h{counted}"), ("Water in band", percent(summary["in_band_percent"]))]
    if summary.get("target_met") is not None:
        rows.append(("Target", _target(result)))
    if "settled" in summary and not summary["partial"]:
        rows.append(("Settled", "yes" if summary["settled"] else f"NO: {_unsettled(result)}"))
    peaks = [("Highest at a tap", f"{summary['highest_mg_per_l']:.2f} mg/L"), *thm.facts(result)]
    if not summary["boosters"]:
        return [*rows, *peaks, ("Scheme", summary["scheme"])]
    unreached = summary["unreached_nodes"]
    labelled = (("modelling layer", summary["backend"]), ("solver", summary["solver"]))
    how = "".join(f"; {label}: {name}" for label, name in labelled if name != "none")
    rows += [
        ("Without dosing", percent(summary["undosed_in_band_percent"])),
        ("Chlorine", _chlorine(result)),
        *peaks,
        ("Taps no booster reaches", f"{len(unreached):,} ({named(unreached)})" if unreached else "none"),
    ]
    if summary["decisions"]:
        typical = f"typically {amount(1000 * (summary['median_decision_s'] or 0))} ms each"
        rows.append(("Decisions", f"{summary['decisions']:,}, {summary['failed_decisions']:,} failed, {typical}"))
    return [*rows, ("Technical details", f"controller: {summary['formulation']}{how}")]


def next_steps(result: Record) -> list[str]:
    """Empty if they were not looked for."""
    if (steps := result.summary.get("next_steps")) is None:
        return []
    lines = []
    for step in steps:
        nodes, points, factor = ", ".join(step["nodes"]), step["gained_points"], step["chlorine_factor"]
        action = f"Another booster, at {nodes}" if step["kind"] == "booster" else f"Twice the max_dose at {nodes}"
        gain = f"{points:.1f} points more in band" if points >= 0.05 else "as much in band"
        cost = ""
        if factor is not None and abs(factor - 1) >= 0.01:
            cost = f", on {abs(factor - 1):.0%} {'more' if factor > 1 else 'less'} chlorine"
        if factor is not None and factor > 2:
            cost = f", on {factor:.1f} times the chlorine"
        lines.append(f"{action}: {gain}{cost}.")
    return lines or ["Neither another booster nor a higher max_dose was found to gain much for its chlorine."]


def _telemetry(result: Record) -> str:
    signals, factor = result.study.telemetry.signals, result.summary["demand_factor"]
    if not signals:
        return "The controller had no telemetry of tanks, pumps or flows."
    names = {"levels": "tank levels", "link-states": "pump and valve states", "given": "the doses given"}
    found = f" From them, demand was lately {factor:.2f} times the model's." if abs(factor - 1) > 0.03 else ""
    return f"At each decision the controller was told {', '.join(names.get(each, each) for each in signals)}.{found}"


def assumptions(result: Record) -> list[str]:
    """What the figures rest on, beyond the summary's own notes."""
    summary, study = result.summary, result.study
    lines = list(summary["assumptions"])
    if summary["boosters"]:
        control, plant = study.controller, study.plant
        timing = f"decided every {to_text(control.interval)}, looking {to_text(control.horizon)} ahead"
        timing += ", or up to twice as far for the target" if summary.get("target") else ""
        lines.append(
            f"Doses were {timing if summary['decisions'] else 'set beforehand'}, and "
            f"applied to a simulation by {_SIMULATORS[summary['plant']]}."
        )
        differences = {
            "another network file": plant.network,
            "other chlorine settings": plant.chlorine.model_dump(exclude_none=True),
            "another chemistry": plant.msx or study.plant_chemistry != study.chemistry,
            f"demands off by up to {plant.demand_error:.0%}": plant.demand_error,
            f"decay off by up to {plant.decay_error:.0%}": plant.decay_error,
            "lasting errors of demand, roughness, tank levels, decay and supply": plant.disturbed,
            "a sudden loss of chlorine": plant.drops,
            "a dead or weak booster": plant.booster_faults,
        }
        present = [text for text, is_so in differences.items() if is_so]
        lines.append(
            f"Unknown to the controller, the simulated network had {', '.join(present)}."
            if present
            else "The controller knew the demands and the decay exactly. A real network will do less well."
        )
        if abs(summary.get("decay_factor", 1) - 1) > 0.05:
            learnt = "the water's chlorine demand" if study.chemistry.model == TWO_REACTANT else "decay"
            lines.append(f"From the sensors, {learnt} was found to be {summary['decay_factor']:.2f} times the model's.")
        if "demand_factor" in summary:
            lines.append(_telemetry(result))
        if summary.get("schedule_error_percent") is not None:
            lines.append(
                f"Run in EPANET, schedule.inp gives concentrations within {summary['schedule_error_percent']:.2f}% of "
                f"these. Its controls are {summary['schedule_controls']}."
            )
    if summary["counted_from_hour"] and not study.warm_up:
        lines.append("The first day is left out of the shares and the lows, since it reflects the starting values.")
    return lines
