"""Runs on other processes, and on a real Dask cluster on the loopback interface."""

import json
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import pytest
from distributed import Client, LocalCluster
from scipy import stats

import estimators as est
import ldtools as ld
from estimators.cli import main
from estimators.halt import Halt
from estimators.plan import Batch
from ldtools.numerics import source
from tests.support import EXAMPLES, ROOT, SIGMAS, off_by

PROBLEM, RUN = EXAMPLES / "sum.toml", {"samples": 2_000_000, "rng": 5}
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def digits(result):
    return result.probability, result.scv, result.samples, result.status


@pytest.fixture(scope="module")
def estimator():
    return est.generate(ld.load(PROBLEM))


class Killing(Executor):
    """Kills a worker in mid-run, while the cluster has tasks."""

    def __init__(self, client):
        self.inner, self.submitted = client.get_executor(pure=False), 0
        self.victim = next(iter(client.run(os.getpid).values()))

    def submit(self, *arguments):
        self.submitted += 1
        future = self.inner.submit(*arguments)
        if self.submitted == 12:
            os.kill(self.victim, signal.SIGKILL)
        return future


def test_a_process_pool_gives_the_same_digits(estimator):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for run in (RUN, {"rtol": 0.01, "rng": 5}):
            assert digits(estimator.run(executor=pool, workers=2, **run)) == digits(estimator.run(workers=1, **run))


def test_a_cluster_gives_the_same_digits_even_if_a_worker_dies(estimator, monkeypatch, capsys):
    alone = estimator.run(workers=1, **RUN)
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster:
        words = ["estimate", str(PROBLEM), "--samples", "2e6", "--seed", "5", "--json"]
        monkeypatch.setattr(sys, "argv", ["ldtools", *words, "--scheduler", cluster.scheduler_address])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == 0
        assert json.loads(capsys.readouterr().out)["probability"] == alone.to_dict()["probability"]
        assert not logging.getLogger("tornado.application").isEnabledFor(logging.ERROR)  # else a race prints tracebacks

        with Client(cluster, set_as_default=False) as client:
            killing = Killing(client)
            assert digits(estimator.run(executor=killing, workers=2, **RUN)) == digits(alone)
            assert killing.victim not in client.run(os.getpid).values()


def test_a_lost_scheduler_gives_one_message_and_keeps_the_samples():
    cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK)
    words = ["estimate", PROBLEM, "--rtol", "1e-9", "--samples", "1e12", "--seed", "5", "--json"]
    command = [sys.executable, "-m", "estimators.cli", *words, "--scheduler", cluster.scheduler_address]
    process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with cluster:
        while cluster.scheduler.n_tasks < 30 and process.poll() is None:
            time.sleep(0.05)
    out, err = process.communicate(timeout=120)
    result = json.loads(out)
    assert (process.returncode, err, result["status"]) == (1, "", "interrupted")
    assert ["workers were lost" in warning for warning in result["warnings"]] == [True]
    assert off_by(float(result["probability"]), stats.gamma(20).sf(60)) <= SIGMAS * result["relative_error"]


def test_a_task_that_a_closed_client_never_finishes_is_not_waited_for(estimator):
    class Forgetful(Executor):
        """As Dask's is, for a task that it gets while it is losing its scheduler."""

        def __init__(self, client):
            self._client, self.inner, self.left = client, client.get_executor(), 6

        def submit(self, *arguments):
            self.left -= 1
            if self.left > 0:
                (future := self.inner.submit(*arguments)).result()
                return future
            self._client.close()
            return Future()

    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster:
        result = estimator.run(executor=Forgetful(Client(cluster, set_as_default=False)), workers=1, **RUN)
    assert result.status == "interrupted"
    assert result.samples > 0


@pytest.mark.parametrize("pretence", ["source.KEY = '0' * source.KEY_LENGTH", "del source.KEY"], ids=["other", "older"])
def test_a_worker_on_other_code_is_refused(estimator, pretence):
    code = f"from ldtools.numerics import source; {pretence}"  # for a function, the worker would import this file
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), exec, (code,)) as pool,
        pytest.raises(ld.InputError, match="a worker runs other ldtools code"),
    ):
        estimator.run(executor=pool, workers=1, **RUN)


def test_every_task_checks_its_worker(estimator, monkeypatch):
    job = estimator._plan.job
    monkeypatch.setattr(source, "KEY", "other")
    with pytest.raises(ld.InputError, match="other ldtools code"):
        job.run(1, [Batch(0, 1)], Halt())
