"""A result in words, for the terminal and the report alike."""

from wqopt.results.record import Record
from wqopt.support.durations import to_text

_NAMED_NODES = 8


def percent(value: float | None) -> str:
    """Never rounded up to 100."""
    if value is None or value != value:
        return "no water"
    return "100%" if value == 100 else f"{min(value, 99.99):.2f}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def verdict(result: Record) -> str:
    summary, band = result.summary, result.study.band
    limits = f"between {band.lower_mg_per_l:g} and {band.upper_mg_per_l:g} mg/L"
    text = f"{percent(summary['in_band_percent'])} of the delivered water is {limits}"
    if summary["in_band_percent"] is None:
        text = "No water is delivered"
    if summary["boosters"]:
        text += (
            f", against {percent(summary['undosed_in_band_percent'])} without dosing, "
            f"on {amount(summary['kg_per_day'])} kg of chlorine a day"
        )
    if summary["highest_mg_per_l"] > band.upper_mg_per_l:
        text += f". A tap went above the upper limit, to {summary['highest_mg_per_l']:.2f} mg/L"
    return ("Partial run: " if summary["partial"] else "") + text + "."


def facts(result: Record) -> list[tuple[str, str]]:
    summary = result.summary
    counted = f", counted after hour {summary['counted_from_hour']:g}" if summary["counted_from_hour"] else ""
    rows = [("Simulated", f"{summary['hours']:g} h{counted}"), ("Water in band", percent(summary["in_band_percent"]))]
    if not summary["boosters"]:
        return [*rows, ("Highest at a tap", f"{summary['highest_mg_per_l']:.2f} mg/L"), ("Scheme", summary["scheme"])]
    unreached = summary["unreached_nodes"]
    named = ", ".join(unreached[:_NAMED_NODES]) + (", …" if len(unreached) > _NAMED_NODES else "")
    how = "".join(f", {name}" for name in (summary["backend"], summary["solver"]) if name != "none")
    return [
        *rows,
        ("Without dosing", percent(summary["undosed_in_band_percent"])),
        ("Chlorine", f"{amount(summary['kg_per_day'])} kg a day"),
        ("Highest at a tap", f"{summary['highest_mg_per_l']:.2f} mg/L"),
        ("Taps no booster reaches", f"{len(unreached):,} ({named})" if unreached else "none"),
        ("Controller", summary["formulation"] + how),
        (
            "Decisions",
            f"{summary['decisions']:,}, {summary['failed_decisions']:,} failed, "
            f"typically {amount(1000 * (summary['median_decision_s'] or 0))} ms each",
        ),
    ]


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
        lines.append(
            f"Doses were decided every {to_text(control.interval)}, looking {to_text(control.horizon)} ahead, and "
            f"applied to a simulation by {'EPANET' if summary['plant'] == 'epanet' else 'the same model'}."
        )
        differences = {
            "another network file": plant.network,
            "other chlorine settings": plant.chlorine.model_dump(exclude_none=True),
            f"demands off by up to {plant.demand_error:.0%}": plant.demand_error,
            f"decay off by up to {plant.decay_error:.0%}": plant.decay_error,
            "lasting errors of demand, roughness, tank levels, decay and supply": plant.disturbed,
            "a sudden loss of chlorine": plant.drops,
            "a dead or weak booster": plant.booster_faults,
        }
        named = [text for text, present in differences.items() if present]
        lines.append(
            f"Unknown to the controller, the simulated network had {', '.join(named)}."
            if named
            else "The controller knew the demands and the decay exactly. A real network will do less well."
        )
        if abs(summary["decay_factor"] - 1) > 0.05:
            lines.append(f"From the sensors, decay was found to be {summary['decay_factor']:.2f} times the model's.")
        if "demand_factor" in summary:
            lines.append(_telemetry(result))
        if summary.get("schedule_error_percent") is not None:
            lines.append(
                f"Run in EPANET, schedule.inp gives concentrations within {summary['schedule_error_percent']:.2f}% of "
                f"these. Its controls are {summary['schedule_controls']}."
            )
    if summary["counted_from_hour"]:
        lines.append("The first day is left out of the shares and the lows, since it reflects the starting values.")
    return lines
