"""What each command does. Each imports what it needs, so that the small ones answer at once."""

from argparse import Namespace
from pathlib import Path

from sweep import process
from sweep.cli import terminal
from sweep.errors import RunError, StudyError, did_you_mean
from sweep.model.catalogue import builtin_models
from sweep.study.files import read_toml
from sweep.study.shipped import shipped_studies

_PRESENTING = "sweep.cli.presenting"
_FOR_FIGURES = ("sweep.report.publish", "sweep.plot.warm")


def run(arguments: Namespace) -> None:
    from sweep.study.study import Study

    if not Path(arguments.study).exists() and Path(arguments.study).stem in shipped_studies():
        name = Path(arguments.study).stem
        raise StudyError(
            f"there is no such file. `sweep init {name}` writes one.", file=arguments.study
        )
    study = Study(arguments.study, arguments.settings)
    if arguments.check:
        terminal.show_study(study)
        return

    import jinja2  # noqa: F401  # before the fork: both processes need these two
    import zarr  # noqa: F401

    from sweep.store.files import is_url
    from sweep.store.output import Output
    from sweep.tasks.forks import aside

    figures, workers = not arguments.no_figures, arguments.workers if arguments.fork else 1
    wanted = figures or not arguments.quiet
    # What a URL names may be known to this process alone.
    apart = wanted and arguments.fork and workers != 1 and not is_url(str(arguments.out))
    with aside(apart, (_PRESENTING, *_FOR_FIGURES * figures)) as call:
        from sweep import pipeline
        from sweep.tasks import display
        from sweep.tasks.connect import Where

        def present(output: Output) -> str:
            process.give_back_memory()
            if figures:
                progress.begin("Drawing")
            choices = workers or _cores(), figures, arguments.quiet, arguments.full
            return str(call(_PRESENTING, "present", output, *choices)) if wanted else ""

        where = Where(
            arguments.workers, None, arguments.scheduler, arguments.scheduler_file, arguments.fork
        )
        output = pipeline.destination(study, arguments.out)
        with display.shown(arguments.quiet, log=True) as progress:
            text = pipeline.execute(study, output, where, progress, arguments.overwrite, present)
    print(text, end="")


def _cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def report(arguments: Namespace) -> None:
    from sweep.cli.presenting import present
    from sweep.store.output import Output

    output = Output.existing(arguments.directory)
    try:
        text = present(
            output, _cores() if arguments.fork else 1, True, arguments.quiet, arguments.full
        )
    except OSError as error:
        raise RunError(f"{error.filename or output.shown}: {error.strerror or error}.") from error
    print(text, end="")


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
