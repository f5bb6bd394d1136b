"""Running a sweep: each trial is ``jaxtomo run`` in a process of its own, here or on a Dask worker."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxtomo.config.files import keys_of, to_toml
from jaxtomo.errors import InputError
from jaxtomo.io.model_files import load_model
from jaxtomo.io.run_folder import RunFolder
from jaxtomo.io.table import write_table
from jaxtomo.io.text import write_text
from jaxtomo.report.page import Listing, page
from jaxtomo.report.sweeps import Run, sweep_plots
from jaxtomo.runs.notes import say
from jaxtomo.runs.sweep_file import Trial, read_sweep

RESULTS = ("misfit", "rms", "penalty", "hidden_misfit", "hidden_rms", "velocity_error", "iterations", "seconds")


def sweep(path: Path, overrides: Sequence[str], out: Path, workers: int, scheduler: str | None) -> bool:
    """Run the trials that are missing, write the table and the page, and return whether all succeeded."""
    if workers < 1:
        raise InputError(f"--workers must be at least 1, got {workers}")
    title, trials = read_sweep(path, overrides)
    if any(out.glob("trial-*")) and not any((out / trial.name).exists() for trial in trials):
        # A sweep that began under version 1 of the config goes on under it.
        earlier = read_sweep(path, [*overrides, "format_version=1"])[1]
        trials = earlier if any((out / trial.name).exists() for trial in earlier) else trials
    RunFolder(out, False, [path])
    failures = {trial.name: trial.config for trial in trials if isinstance(trial.config, str)}
    due = {t.name: t for t in trials if t.name not in failures and RunFolder.summary(out / t.name) is None}
    say(f"{len(trials)} trials, of which {len(due)} are to run.")
    for trial in trials:
        if trial.name in failures:
            say(f"{trial.name} {_label(trial.values)}: {failures[trial.name]}")
    with _executor(workers, scheduler) as executor:
        jobs = {executor.submit(run_trial, keys_of(t.config), (out / name).resolve()): t for name, t in due.items()}  # type: ignore[arg-type]
        for count, job in enumerate(as_completed(jobs), 1):
            trial, problem = jobs[job], str(job.exception() or job.result())
            if problem:
                failures[trial.name] = problem
            say(f"{count}/{len(jobs)} {trial.name} {_label(trial.values)}: {problem or 'done'}")
    _publish(title, trials, failures, out)
    return not failures


def run_trial(keys: dict[str, Any], folder: Path) -> str:
    """Run a config's keys, or go on with it. Returns the cause of a failure, and nothing for success."""
    folder.mkdir(exist_ok=True)
    write_text(folder / "trial.toml", to_toml(keys, folder))
    with (folder / "log.txt").open("w") as log:
        command = [sys.executable, "-m", "jaxtomo", "run", str(folder / "trial.toml"), "--out", str(folder), "--resume"]
        status = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log).returncode
    last = ["", *(folder / "log.txt").read_text(errors="replace").splitlines()][-1].removeprefix("jaxtomo: ")
    return "" if status == 0 else last if status > 0 and last else f"the process ended with status {status}"


@contextmanager
def _executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install jaxtomo with its extra, pip install '.[dask]'") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(f"--scheduler {scheduler}: cannot be reached: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _label(values: dict[str, Any]) -> str:
    return ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in values.items()) or "base"


def _publish(title: str, trials: list[Trial], failures: dict[str, str], out: Path) -> None:
    keys = list(dict.fromkeys(key for trial in trials for key in trial.values))
    summaries = [RunFolder.summary(out / trial.name) or {"status": "failed"} for trial in trials]
    results = [name for name in RESULTS if any(summary.get(name) is not None for summary in summaries)]
    header, rows, runs = ["trial", *keys, "status", *results, "error"], [], []
    for trial, summary in zip(trials, summaries, strict=True):
        given = [
            json.dumps(v, default=str) if isinstance(v := trial.values.get(key, ""), list | dict | bool) else v
            for key in keys
        ]
        found = [summary.get(name) for name in results]
        rows.append(
            [
                trial.name,
                *given,
                summary["status"],
                *("" if v is None else v for v in found),
                failures.get(trial.name, ""),
            ]
        )
        if trial.name not in failures:
            misfits = np.genfromtxt(out / trial.name / "history.csv", delimiter=",", names=True, ndmin=1)["misfit"]
            runs.append(
                Run(_label(trial.values), trial.values, summary, misfits, load_model(out / trial.name / "model.npz"))
            )
    write_table(out / "results.csv", dict(zip(header, np.array(rows, object).T, strict=True)))
    findings = [f"{len(runs)} of {len(trials)} trials finished; {len(trials) - len(runs)} failed."]
    links = [None if trial.name in failures else f"{trial.name}/report.html" for trial in trials]
    write_text(out / "index.html", page(title, findings, sweep_plots(runs), table=Listing(header, rows, links)))
    say("\n".join([*findings, f"Table: {out / 'results.csv'}", f"Page: {out / 'index.html'}"]))
