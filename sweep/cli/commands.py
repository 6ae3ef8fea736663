"""What each command does. Each imports what it needs, so that the small ones answer at once."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.cli import terminal
from sweep.errors import RunError, StudyError, did_you_mean
from sweep.model.catalogue import builtin_models
from sweep.study.files import read_toml
from sweep.study.shipped import shipped_studies

if TYPE_CHECKING:
    from sweep.report.publish import Published
    from sweep.store.output import Output
    from sweep.study.study import Study


def run(arguments: Namespace) -> None:
    if not Path(arguments.study).exists() and Path(arguments.study).stem in shipped_studies():
        name = Path(arguments.study).stem
        raise StudyError(
            f"there is no such file. `sweep init {name}` writes one.", file=arguments.study
        )
    if arguments.check:
        terminal.show_study(_study(arguments))
        return

    from sweep.tasks.local import Local

    with closing(Local(arguments.workers)) as local:
        if figures := not arguments.no_figures:  # they are always worth sharing
            local.prepare("sweep.pipeline")
        study = _study(arguments)

        from sweep import pipeline
        from sweep.tasks import display
        from sweep.tasks.connect import Where

        where = Where(arguments.workers, None, arguments.scheduler, arguments.scheduler_file)
        output, overwrite = pipeline.destination(study, arguments.out), arguments.overwrite
        with display.shown(arguments.quiet, log=True) as progress:
            drawn = pipeline.execute(study, output, where, local, progress, overwrite, figures)
    _summarise(output, drawn, arguments)


def _study(arguments: Namespace) -> "Study":
    from sweep.study.study import Study

    return Study(arguments.study, arguments.settings)


def report(arguments: Namespace) -> None:
    from sweep import pipeline
    from sweep.store.output import Output

    output = Output.existing(arguments.directory)
    _summarise(output, pipeline.redraw(output), arguments)


def _summarise(output: "Output", drawn: "Published | None", arguments: Namespace) -> None:
    if arguments.quiet:
        return
    from sweep.report.findings import findings
    from sweep.results.view import View
    from sweep.store.format import study_in
    from sweep.store.reader import read

    files, sections = drawn or ([], findings(View(read(output))))
    title = study_in(output.attributes() or {})["title"]
    print(terminal.findings(title, sections, output.shown, arguments.full), end="\n\n")
    print(terminal.files(output.shown, files))


def export(arguments: Namespace) -> None:
    from sweep.report.exports import export
    from sweep.store.output import Output
    from sweep.store.reader import read

    print(
        "Wrote "
        f"{export(read(Output.existing(arguments.directory)), arguments.file, arguments.table)}."
    )


def models(arguments: Namespace) -> None:
    for name, path in builtin_models().items():
        model = read_toml(path)
        print(f"{name}\n    {model['title']}")
        for variable, rate in model["equations"].items():
            print(f"    {variable}' = {rate}")
        for defined, formula in model.get("definitions", {}).items():
            print(f"    {defined} = {formula}")
        print("    " + ", ".join(f"{k} = {v}" for k, v in model["parameters"].items()) + "\n")


def init(arguments: Namespace) -> None:
    studies = shipped_studies()
    if arguments.name is None:
        for name, path in studies.items():
            print(f"{name:{max(map(len, studies))}}  {read_toml(path)['title']}")
        return
    name = arguments.name.removesuffix(".toml")
    if name not in studies:
        raise StudyError(f"'{name}' is not a shipped study. {did_you_mean(name, studies)}")
    _write_study(Path(f"{name}.toml"), studies[name].read_bytes())


def import_model(arguments: Namespace) -> None:
    from sweep.study.importing import imported
    from sweep.study.study import Study

    path = Path(arguments.file)
    text = imported(path).as_study(path.name)
    Study(path)  # what cannot be run is not written
    _write_study(Path(arguments.study or f"{path.stem}.toml"), text.encode())


def _write_study(target: Path, content: bytes) -> None:
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise StudyError(
            "it exists, and is left as it is. Move it away first.", file=str(target)
        ) from None
    except OSError as error:
        raise RunError(f"{target}: {error.strerror}. Change to a folder of your own.") from error
    print(f"Wrote {target}. Run it with: sweep {target}")
