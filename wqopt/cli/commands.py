"""Thin commands over the Python API. Each imports what it needs when it runs."""

import os
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import wqopt
from wqopt.cli import measuring
from wqopt.cli import options as flag
from wqopt.cli.options import folder_for, plant_flags, study_from
from wqopt.cli.terminal import say, show_notes, show_result, show_rows, show_table, working
from wqopt.errors import InputError

_TARGET = "objective.target_in_band_percent"

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"wqopt {wqopt.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Decide how much chlorine a water network's boosters should inject. Try `wqopt run net3-sited`."""


@app.command()
def run(
    source: flag.Source,
    boosters: flag.Boosters = None,
    sensors: flag.Sensors = None,
    target: flag.Target = None,
    hours: flag.Hours = None,
    plant: flag.PlantFile = None,
    disturb: flag.Disturb = None,
    formulation: Annotated[
        str | None, Option(metavar="NAME", help="A formulation, policy or baseline; see `wqopt list`.")
    ] = None,
    backend: flag.Backend = None,
    solver: flag.SolverName = None,
    trace: Annotated[bool, Option("--trace", help="Also keep each decision's horizon and solution.")] = False,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Dose a network in closed loop against EPANET."""
    flags = {
        "boosters": boosters,
        "sensors": sensors,
        _TARGET: target,
        **plant_flags(plant, disturb),
        "controller.formulation": formulation,
    }
    study = study_from(source, changes, hours, flags | {"solver.backend": backend, "solver.name": solver})
    with working("Dosing") as progress, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"All \d+ decisions failed")  # the command ends with that error instead
        result = wqopt.run(study, out=folder_for(out, source), overwrite=overwrite, progress=progress, trace=trace)
    show_result(result)


@app.command()
def simulate(
    source: flag.Source,
    hours: flag.Hours = None,
    step: Annotated[float | None, Option(metavar="SECONDS", help="The model's time step, in seconds.")] = None,
    scheme: Annotated[str | None, Option(metavar="parcel|lax-wendroff", help="The transport scheme.")] = None,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Run wqopt's own model without dosing."""
    if step is not None and not 0.001 <= step <= 3600:
        raise InputError(f"--step must be between 0.001 and 3600 seconds; got {step:g}.")
    study = study_from(source, changes, hours, {"model.step": step and f"{step} s", "model.scheme": scheme})
    with working("Simulating") as progress:
        result = wqopt.simulate(study, out=folder_for(out, source), overwrite=overwrite, progress=progress)
    show_result(result)


@app.command()
def diagnose(
    source: flag.Source,
    hours: flag.Hours = None,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Find where and why the residual is low, and what would help. It needs no boosters."""
    study = study_from(source, changes, hours, {})
    with working("Diagnosing") as progress:
        diagnosis = wqopt.diagnose(study, out=folder_for(out, source), overwrite=overwrite, progress=progress)
    verdict, *causes = diagnosis.findings
    say(verdict, "bold")
    for line in causes:
        say(line)
    show_table(diagnosis.shown())
    show_notes(diagnosis.summary["assumptions"], diagnosis.summary["warnings"])
    say(f"Results are in {diagnosis.folder}; open report.html there.")


@app.command()
def compare(
    source: flag.Source,
    formulations: Annotated[
        list[str] | None, Option("--formulation", metavar="NAME", help="As for run. Repeat for each.")
    ] = None,
    boosters: flag.Boosters = None,
    sensors: flag.Sensors = None,
    target: flag.Target = None,
    hours: flag.Hours = None,
    plant: flag.PlantFile = None,
    disturb: flag.Disturb = None,
    backend: flag.Backend = None,
    solver: flag.SolverName = None,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Run formulations and baselines side by side, at the same share in band."""
    flags = {"boosters": boosters, "sensors": sensors, _TARGET: target, **plant_flags(plant, disturb)}
    study = study_from(source, changes, hours, flags | {"solver.backend": backend, "solver.name": solver})
    with working("Comparing") as progress:
        comparison = wqopt.compare(
            study, formulations, out=folder_for(out, source), overwrite=overwrite, progress=progress
        )
    show_table(comparison.shown())
    for line in comparison.findings:
        say(line, "bold")
    summaries = {name: result.summary for name, result in comparison.results.items()}
    show_notes(
        dict.fromkeys([*comparison.notes, *(line for each in summaries.values() for line in each["assumptions"])]),
        [f"{name}: {line}" for name, summary in summaries.items() for line in summary["warnings"]]
        + comparison.warnings,
    )
    say(f"Results are in {comparison.folder}; open report.html there.")


@app.command()
def site(
    source: flag.Source,
    count: Annotated[int | None, Option(metavar="K", help="How many boosters to place.")] = None,
    sensors: Annotated[int | None, Option(metavar="K", help="Or how many more sensors.")] = None,
    candidates: Annotated[
        list[str] | None,
        Option("--candidate", metavar="ID", help="A possible node. Repeat for each. Default: any."),
    ] = None,
    target: flag.Target = None,
    hours: flag.Hours = None,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Choose the nodes where boosters, or sensors, do the most good."""
    if (count is None) == (sensors is None):
        raise InputError("Give either --count, for boosters, or --sensors.")
    if sensors is not None and target is not None:
        raise InputError("--target is for boosters, and plays no part in choosing sensors. Leave it out.")
    study = study_from(source, changes, hours, {"siting.candidates": candidates, _TARGET: target})
    search, number, noun = (
        (wqopt.site, count, "boosters") if sensors is None else (wqopt.site_sensors, sensors, "sensors")
    )
    with working("Siting") as progress:
        sites: Any = search(study, number or 0, out=folder_for(out, source), overwrite=overwrite, progress=progress)
    show_table(sites.shown(), text_columns=2)
    show_notes(sites.notes, sites.warnings)
    say(f"Results are in {sites.folder}. To dose with these {noun}: wqopt run {sites.folder}{os.sep}study.toml")


@app.command()
def calibrate(
    source: flag.Source,
    samples: Annotated[
        Path | None, Option(metavar="FILE", help="Chlorine measured in the network: EPANET's form, CSV or Excel.")
    ] = None,
    bottle: Annotated[
        Path | None, Option(metavar="FILE", help="A bottle test, for two reactants: hours, chlorine and any THM.")
    ] = None,
    bulk: Annotated[float | None, Option(metavar="PER_DAY", help="Bulk decay from a bottle test; negative.")] = None,
    fit_supply: Annotated[bool, Option("--fit-supply", help="Also fit each supply's strength.")] = False,
    fit_start: Annotated[bool, Option("--fit-start", help="Also fit the starting values.")] = False,
    hours: flag.Hours = None,
    changes: flag.Changes = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
) -> None:
    """Fit a network's decay to field samples, or its water's reactants to a bottle test."""
    if samples is None and (bulk is not None or fit_supply or fit_start):
        raise InputError("--bulk, --fit-supply and --fit-start are for a fit to --samples.")
    flags = {"bulk_per_day": bulk, "fit_supply": fit_supply or None, "fit_start": fit_start or None}
    study = study_from(source, changes, hours, {f"calibration.{key}": value for key, value in flags.items()})
    with working("Fitting") as progress:
        fit = wqopt.calibrate(
            study, samples, bottle=bottle, out=folder_for(out, source), overwrite=overwrite, progress=progress
        )
    say(fit.summary["verdict"], "bold")
    say(f"The fit has {fit.summary['structure']}.")
    show_table(fit.shown())
    show_notes(fit.summary["assumptions"], fit.summary["warnings"])
    ready = "is ready" if fit.study.boosters else "needs only boosters"
    say(f"Results are in {fit.folder}; open report.html there. Its study.toml {ready} for `wqopt run`.")


@app.command()
def live(
    source: Annotated[Path, Argument(metavar="STUDY.toml", help="A study with a [live] section.")],
    once: Annotated[bool, Option("--once", help="Decide for the new rows, or for this moment, and exit.")] = False,
    changes: flag.Changes = None,
) -> None:
    """Dose a real network, or only watch its residual, from a historian's export or an OPC UA server."""
    from wqopt.live.display import PAGE
    from wqopt.live.service import serve

    study = study_from(str(source), changes, None, {})
    station = serve(study, Path(study.live.folder) if study.live.folder else source.parent / "live", once)
    if station.doses and station.clock:
        say(f"Doses from {station.clock.local(station.controller.time_s).isoformat()}", "bold")
        show_rows((name, f"{dose:.4g} {station.controller.units[name]}") for name, dose in station.doses.items())
    if station.is_monitor and station.has_decided and station.clock:
        say(f"estimate.csv has every node at {station.clock.local(station.controller.time_s).isoformat()}.", "bold")
    show_notes(filter(None, [station.source_read]), station.alarms.lines)
    say(f"Open {station.folder / PAGE} for the rest.")


for command in (measuring.experiment, measuring.sweep, measuring.scalability):
    app.command()(command)


@app.command()
def init(
    network: Annotated[Path, Argument(metavar="NETWORK.inp", help="An EPANET file.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Default: the network's name, in this folder.")
    ] = None,
) -> None:
    """Write a commented study to edit."""
    from wqopt.analyses.template import commented_study
    from wqopt.network.file import NetworkFile
    from wqopt.network.reader import read_network
    from wqopt.study.files import is_packaged
    from wqopt.support.atomic import replacing

    packaged = is_packaged(str(network))
    path = out or Path(f"{Path(str(network).rpartition(':')[2]).stem}.toml")
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name with --out.")
    model = read_network(NetworkFile.load(str(network)))
    try:
        named = str(network) if packaged else Path(os.path.relpath(network.resolve(), path.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        named = network.resolve().as_posix()
    try:
        with replacing(path) as scratch:
            scratch.write_text(commented_study(model, named), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place with --out.") from None
    say(f"Wrote {path}. Name your boosters in it, then: wqopt run {path}")


@app.command("list")
def list_() -> None:
    """Show the studies, the formulations, and which solvers fit each."""
    from wqopt.control.policies.baselines import DESCRIPTIONS
    from wqopt.modeling import registry
    from wqopt.study.files import bundled
    from wqopt.study.study import Study

    say("Studies", "bold")
    show_rows((name, Study.load(path).title) for name, path in bundled().items())
    say("\nFormulations, with their back ends and the installed solvers that fit", "bold")
    rows = []
    for name in registry.names():
        try:
            rows.append((name, _described(registry.class_of(name))))
        except InputError as error:
            rows.append((name, str(error)))
    show_rows(rows)
    say("\nBaselines", "bold")
    show_rows(DESCRIPTIONS.items())


def _described(method: type) -> str:
    from wqopt.modeling import Formulation, options, selection

    lines = [(method.__doc__ or "").strip().partition("\n")[0]]
    if names := options.names(method):
        lines.append(f"  options: {', '.join(names)}")
    if issubclass(method, Formulation):
        lines += [f"  {backend}: {', '.join(selection.fitting(backend, method.kind))}" for backend in method.backends()]
    return "\n".join(lines)
