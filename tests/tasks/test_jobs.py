"""Jobs that a study asks for, with stand-ins for the batch system. All listen on 127.0.0.1."""

import os
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import dask
import dask_jobqueue  # noqa: F401 (its defaults must be there before they are changed)
import pytest

import sweep
from sweep.study.writing import as_toml
from sweep.tasks import display, jobs, queues, scripts
from tests.support import ROOT, SMALL, store_bytes

# A job's id is its process id. It is listed for as long as its file is in the queue.
SBATCH = """\
script=$(cat "$1")
sh -c 'touch queue/$$; echo Submitted batch job $$; exec >slurm-$$.out 2>&1
       bash -c "$0" & echo $! >queue/$$; wait; rm queue/$$' "$script" </dev/null &"""
SQUEUE = 'for job in $(ls queue); do echo "$job RUNNING (None)"; done'
SCANCEL = 'for job; do kill -9 "$(cat "queue/$job")"; done'


@pytest.fixture(autouse=True)
def loopback(monkeypatch):
    monkeypatch.setattr(jobs, "POLL", 0.0)
    worker = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
    settings = {"scheduler-options": {"host": "127.0.0.1"}, "worker-extra-args": worker}
    with dask.config.set(
        {f"jobqueue.{s}.{k}": v for s in ("slurm", "pbs", "sge") for k, v in settings.items()}
    ):
        yield


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Put shell scripts on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))  # whichever copy of sweep is installed
    Path("queue").mkdir()

    def programs(**texts):
        for name, text in texts.items():
            Path(name).write_text(f"#!/bin/sh\n{text}\n")
            Path(name).chmod(0o755)

    programs(sbatch=SBATCH, squeue=SQUEUE, scancel=SCANCEL)
    yield programs
    for job in Path(tmp_path, "queue").iterdir():
        with suppress(OSError, ValueError):
            os.kill(int(job.read_text()), signal.SIGKILL)


def on_slurm(command):
    Path("study.toml").write_text(as_toml(SMALL | {"cluster": {"system": "slurm"}}))
    return command("study.toml", "--out", "out", "--no-figures")


def test_a_refused_job_ends_the_run_in_the_schedulers_words(programs, command):
    programs(sbatch="echo 'sbatch: error: invalid partition specified: shrot' >&2; exit 1")
    status, _, errors = on_slurm(command)
    assert status == 1
    assert "invalid partition specified: shrot" in errors
    assert "Traceback" not in errors


def test_no_sbatch_at_all(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, errors = on_slurm(command)
    assert status == 1
    assert "there is no command `sbatch`" in errors


def test_a_job_that_dies_at_its_start_ends_the_run_with_its_log(programs, command):
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["echo no module x >&2; exit 3"]}):
        status, _, errors = on_slurm(command)
    assert status == 1
    assert "ended before any worker of it joined" in errors
    assert "no module x" in errors


def test_a_second_signal_does_not_leave_jobs_in_the_queue(programs, command):
    programs(
        sbatch="echo Submitted batch job 7",
        squeue="echo 7 PENDING; test -e signalled || { touch signalled; kill $PPID; }",
        scancel='kill $PPID; sleep 0.5; echo "$@" >cancelled',
    )
    assert on_slurm(command)[0] == 130
    assert Path("cancelled").read_text() == "7\n"


def test_loading_dask_jobqueue_does_not_take_over_ctrl_c(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    scripts._jobqueue()
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_a_job_that_ends_is_renewed(programs, command, monkeypatch, tmp_path):
    sweep.run(SMALL, "here", figures=False)
    programs(**{"my python": f'exec {shlex.quote(sys.executable)} "$@"'})
    monkeypatch.setattr(sys, "executable", str(tmp_path / "my python"))
    killed, begin = [], display._Log.begin

    def kill_the_job(self, stage, total=None):
        begin(self, stage, total)
        if stage == "Integrating":
            killed.extend(Path("queue").iterdir())
            os.kill(int(killed[0].read_text()), signal.SIGKILL)

    monkeypatch.setattr(display._Log, "begin", kill_the_job)
    monkeypatch.setattr(display, "_QUIET", 0.0)
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["exec \\"]}):
        status, _, errors = on_slurm(command)
    assert status == 0
    assert f"Job {killed[0].name} has ended, and another takes its place" in errors
    assert "0 workers alive, 1 queued" in errors
    assert "1 worker alive, 0 queued" in errors
    assert store_bytes("out") == store_bytes("here")


class Site:
    """A queue and a scheduler in which nothing happens unless the test does it."""

    def __init__(self, monkeypatch, count):
        self.listed, self.names, self.workers, self.notes, self.down = {}, {}, {}, [], False
        self.contact_address = "tcp://127.0.0.1:0"
        monkeypatch.setattr(jobs, "queue_of", lambda _: self)
        monkeypatch.setattr(jobs, "_SLOWEST_POLL", 0.0)
        cluster = SimpleNamespace(
            scheduler=self,
            job_cls=lambda _, name: SimpleNamespace(name=name, worker_processes=2),
            new_spec={"options": {}},
        )
        self.jobs = jobs.Jobs(cluster, table(system="slurm", jobs=count), self.notes.append)
        self.jobs.start()

    def submit(self, job):
        number = str(len(self.names))
        self.names[number], self.listed[number] = job.name, queues.State(False, "PENDING")
        return number

    def states(self):
        if self.down:
            raise OSError("Unable to contact slurm controller")
        return self.listed

    def log(self, job):
        return ""

    def cancel(self, scripts):
        for script in scripts:
            del self.listed[script.job_id]

    def tend(self, finished=0):
        return self.jobs.tend(finished, busy=True)

    def start(self, number):
        self.workers[number] = SimpleNamespace(name=f"{self.names[str(number)]}-0")
        return self.tend()

    def end(self, number, words, finished=0):
        self.workers.pop(number, None)
        self.listed[str(number)] = queues.State(True, words)
        return self.tend(finished)


def table(**options):
    return sweep.Study(SMALL | {"cluster": options}).tables.cluster


def test_jobs_are_renewed_only_while_they_finish_tasks(monkeypatch):
    site = Site(monkeypatch, 1)
    for number in range(6):
        assert site.start(number) == (1, 0)
        assert site.end(number, "TIMEOUT", finished=min(number, 4)) == (0, 2)
    site.start(6)
    with pytest.raises(sweep.RunError, match=r"(?s)3 jobs in a row.*longer walltime.*TIMEOUT"):
        site.end(6, "TIMEOUT", finished=4)


def test_one_bad_node_does_not_end_the_run(monkeypatch):
    site = Site(monkeypatch, 2)
    assert site.end(0, "NODE_FAIL") == (0, 2)
    assert "NODE_FAIL" in site.notes[0]
    assert site.start(1) == (1, 2)
    site.jobs.close()
    assert not site.listed


def test_renewed_jobs_that_all_die_end_the_run(monkeypatch):
    site = Site(monkeypatch, 1)
    site.start(0)
    for number in range(3):
        site.end(number, "FAILED")
    with pytest.raises(sweep.RunError, match="Job 3 ended before any worker"):
        site.end(3, "FAILED")


def test_a_queue_that_does_not_answer_is_waited_for(monkeypatch):
    site = Site(monkeypatch, 1)
    site.tend()
    site.down = True
    assert [site.tend(), site.tend()] == [(0, 2)] * 2
    assert len(site.notes) == len(site.names) == 1


@pytest.mark.parametrize(
    ("system", "answer", "listing"),
    [
        (
            "pbs",
            "12.head",
            "head:\nJob ID Username Queue Jobname SessID NDS TSK Memory Time S Time\n"
            "12.head ann short dask-work* -- 1 4 4gb 00:30 Q --\n"
            "13.head ann short dask-work* 771 1 4 4gb 00:30 C 00:01",
        ),
        (
            "sge",
            'Your job 12 ("dask-worker") has been submitted',
            "job-ID prior name user state submit/start at queue slots\n------\n"
            "     12 0.55 dask-worke ann qw 01/02/2026 10:00:00 4\n"
            "     13 0.55 dask-worke ann Eqw 01/02/2026 10:00:00 4",
        ),
    ],
)
def test_the_answers_of_other_systems(programs, system, answer, listing):
    programs(qsub=f"echo 'Quota: 95 % used\n{answer}'", qstat=f"echo '{listing}'")
    queue = queues.queue_of(system)
    with scripts.job_cluster(table(system=system)) as cluster:
        job = cluster.job_cls("tcp://127.0.0.1:0", **cluster.new_spec["options"])
    job.job_id = queue.submit(job)
    assert job.job_id == "12"
    assert {k: state.over for k, state in queue.states().items()} == {"12": False, "13": True}
    Path("dask-worker.o12").write_text("mine")
    Path("dask-worker.o123").write_text("another's")
    assert queue.log(job) == "dask-worker.o12 ends:\nmine"


def script(system, **settings):
    asked = {"queue": "short", "account": "eco-1", "walltime": "2-01:30:00", "memory": "8GiB"}
    with (
        dask.config.set({f"jobqueue.{system}.{key}": value for key, value in settings.items()}),
        scripts.job_cluster(table(system=system, cores=4, **asked)) as cluster,
    ):
        return cluster.job_script()


@pytest.mark.parametrize(
    ("system", "parts"),
    [
        ("slurm", ["#SBATCH -p short", "--cpus-per-task=4", "--mem=8G"]),
        ("pbs", ["#PBS -q short", "ncpus=4:mem=8192MB"]),
        ("sge", ["#$ -q short", "#$ -pe smp 4", "#$ -l mem_free=2048M"]),
    ],
)
def test_job_scripts(system, parts):
    text = script(system)
    assert [part for part in (*parts, "eco-1", "49:30:00") if part not in text] == []


def test_a_sites_own_requests_and_python_command_come_first():
    own = {"job_extra_directives": ["-pe threads 4"], "resource_spec": "h_vmem=9G"}
    text = script("sge", python="apptainer exec image python", **own)
    assert "\napptainer exec image python -m" in text
    assert "-pe threads 4" in text
    assert "smp" not in text
    assert "mem_free" not in text
