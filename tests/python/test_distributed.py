import asyncio
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
import workloads
from distributed import Client, LocalCluster, WorkerPlugin
from entry import episodes
from helpers import assert_same_forest, assert_same_trees
from maxstat_forest import (
    BlendedForest,
    ClassificationForest,
    CompetingRisksForest,
    Forest,
    RegressionForest,
    _core,
    datasets,
    distributed,
    read_plink,
)
from maxstat_forest._execution import schedule
from test_genotypes import write
from test_predictors import FRAME, Y

pytestmark = pytest.mark.filterwarnings("ignore")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def forest(**parameters):
    return Forest(50, oob_score=True, random_state=3, **parameters)


def test_the_cluster_grows_the_local_forest_and_shows_a_bar(client, capsys):
    weights = np.arange(len(Y)) % 5
    remote = distributed.fit(forest(verbose=True), FRAME, Y, client, weights)
    assert "50/50" in capsys.readouterr().err
    local = forest().fit(FRAME, Y, weights)
    assert_same_forest(remote, local, FRAME)
    assert remote.alpha_path_ == local.alpha_path_


def test_competing_risks_too(client):
    X, y = datasets.make_transplant(200)
    local, remote = (CompetingRisksForest(200, random_state=0) for _ in range(2))
    assert_same_forest(distributed.fit(remote, X, y, client), local.fit(X, y), X)
    assert remote.alpha_path_ == local.alpha_path_


def test_episodes_and_their_clusters_too(client):
    X, y, subject = episodes(*datasets.load_gbsg2())
    remote = distributed.fit(forest(), X, y, client, clusters=subject)
    assert_same_forest(remote, forest().fit(X, y, clusters=subject), X)


@pytest.mark.parametrize("kind", [RegressionForest, ClassificationForest])
def test_numbers_and_classes_too(client, kind):
    local, remote, y = kind(100, random_state=0), kind(100, random_state=0), Y["time"].argsort() % 3
    assert_same_trees(distributed.fit(remote, FRAME, y, client), local.fit(FRAME, y))
    assert remote.alpha_path_ == local.alpha_path_


def test_a_blend_too(client):
    local, remote = (BlendedForest(50, random_state=0) for _ in range(2))
    assert_same_forest(distributed.fit(remote, FRAME, Y, client), local.fit(FRAME, Y), FRAME)


def test_genotypes_go_by_path(client, tmp_path):
    study = workloads.gwas(120, 600)
    clinical = pd.DataFrame({"id": np.arange(219, 99, -1), "age": np.arange(120) % 17})
    X = read_plink(write(tmp_path / "study", study.x)).join(clinical, on="id")
    assert_same_forest(distributed.fit(forest(), X, study.y, client), forest().fit(X, study.y), X)
    (tmp_path / "study.bim").unlink()
    with pytest.raises(FileNotFoundError, match=r"study\.bim"):
        distributed.fit(forest(), X, study.y, client)


def test_each_worker_receives_and_encodes_once_within_its_thread_limit_and_keeps_nothing(
    client, monkeypatch
):
    def watch(dask_worker):
        dask_worker.encodings, serve = [], _core.serve_batches
        dask_worker.transfer_incoming_log.clear()

        def counting(training, runtime, exchange):
            dask_worker.encodings.append(runtime.n_jobs)
            serve(training, runtime, exchange)

        _core.serve_batches = counting

    def left_behind():
        ours = [thread for thread in threading.enumerate() if thread.name.startswith("maxstat")]
        return [thread.name for thread in ours if thread.join(10) or thread.is_alive()]

    def after_a_pause(*arguments, grow=distributed.Schedule.grow):
        # While no task needs the data, Dask's memory manager drops all its copies but one.
        client.amm.run_once()
        time.sleep(0.3)
        return grow(*arguments)

    monkeypatch.setattr(distributed.Schedule, "grow", after_a_pause)
    client.run(watch)
    distributed.fit(forest(n_jobs=8), FRAME, Y, client)
    assert list(client.run(lambda dask_worker: dask_worker.encodings).values()) == [[1], [1]]
    transfers = client.run(lambda dask_worker: len(dask_worker.transfer_incoming_log))
    assert sorted(transfers.values()) == [0, 1]
    assert list(client.run(left_behind).values()) == [[], []]


def test_a_worker_that_is_wrongly_thought_to_have_the_data_is_sent_it(client, monkeypatch):
    def hopeful(self, worker, scatter=distributed.Schedule._scatter):
        scatter(self, worker)
        self._supplied.update(client.nthreads())

    monkeypatch.setattr(distributed.Schedule, "_scatter", hopeful)
    assert_same_forest(distributed.fit(forest(), FRAME, Y, client), forest().fit(FRAME, Y), FRAME)


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_nothing_is_left(client):
    def holdings(dask_worker):
        threads = [thread for thread in threading.enumerate() if thread.name.startswith("maxstat")]
        return len(threads) + len(dask_worker.data)

    eventually(
        lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    )
    eventually(lambda: not any(client.run(holdings).values()))


@pytest.mark.parametrize("step", ["scatter", "submit"])
def test_an_interrupted_fit_leaves_nothing_on_the_cluster(client, monkeypatch, step):
    call, held = getattr(client, step), []

    def interrupted(*arguments, **options):
        held.append(call(*arguments, **options))
        if step == "submit" and len(held) < 3:
            return held[-1]
        time.sleep(0.3)
        raise KeyboardInterrupt

    monkeypatch.setattr(client, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        distributed.fit(forest(pvalue="cond_mc", n_permutations=10**12), FRAME, Y, client)
    assert_nothing_is_left(client)


def test_a_client_that_dies_leaves_nothing_on_the_cluster(client):
    script = (
        "import distributed, maxstat_forest as m\n"
        f"client = distributed.Client({client.scheduler.address!r})\n"
        "endless = m.Forest(pvalue='cond_mc', n_permutations=10**12)\n"
        "print('ready', flush=True)\n"
        "m.distributed.fit(endless, *m.datasets.load_gbsg2(), client)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        try:
            # The wait for its tasks must not include its imports, which can be slow.
            assert child.stdout.readline().strip() == b"ready"
            eventually(lambda: any(client.processing().values()))
        finally:
            child.kill()
    assert_nothing_is_left(client)


def test_a_worker_that_still_holds_the_data_exits_cleanly():
    script = f"""
import time
from distributed import Client, LocalCluster
from maxstat_forest import Forest, datasets, distributed
from maxstat_forest._execution import worker

class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)

worker._Trainer._is_wanted = lambda self: True
cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp", **{LOCAL!r})
with cluster, Client(cluster) as client:
    distributed.fit(Forest(5, alpha=0.5), *datasets.load_gbsg2(), client)
# The threads that are left wake while the interpreter is being taken down.
time.slow_exit = SlowExit()
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0


def test_a_late_worker_gets_work_beside_one_with_many_threads(monkeypatch):
    options = {"n_workers": 1, "threads_per_worker": 16, "processes": False, "protocol": "tcp"}
    with LocalCluster(**options, **LOCAL) as cluster, Client(cluster) as client:
        submit = client.submit

        def submit_and_grow(*arguments, **options):
            future = submit(*arguments, **options)
            cluster.scale(2)
            client.wait_for_workers(2)
            return future

        monkeypatch.setattr(client, "submit", submit_and_grow)
        distributed.fit(forest(), FRAME, Y, client)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > 0


def test_an_asynchronous_client_is_refused_by_name(client):
    async def fit():
        async with Client(
            client.scheduler.address, asynchronous=True, set_as_default=False
        ) as other:
            distributed.fit(forest(), FRAME, Y, other)

    with pytest.raises(TypeError, match="asynchronous"):
        asyncio.run(fit())


def test_bad_input_fails_here(client):
    with pytest.raises(ValueError, match="minprop must be"):
        distributed.fit(forest(minprop=0.7), FRAME, Y, client)


@pytest.mark.parametrize(("state", "count"), [("executing", 2), ("waiting", 1)])
def test_a_worker_killed_mid_fit_changes_nothing(client, tmp_path, state, count):
    class DiesOnce(WorkerPlugin):
        """At its second task, or as soon as it has the only copy of the data."""

        seen = 0

        def transition(self, key, start, finish, **_):
            self.seen += finish == state
            if self.seen == count and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)

    client.register_plugin(DiesOnce())
    remote = distributed.fit(forest(), FRAME, Y, client)
    assert (tmp_path / "died").exists()
    assert_same_forest(remote, forest().fit(FRAME, Y), FRAME)


def test_an_upload_that_fails_is_made_again_but_not_for_ever(client, monkeypatch):
    failures, scatter = [OSError("the worker died")] * 2, client.scatter

    def unreliable(*arguments, **options):
        if failures:
            raise failures.pop()
        return scatter(*arguments, **options)

    monkeypatch.setattr(client, "scatter", unreliable)
    assert_same_forest(distributed.fit(forest(), FRAME, Y, client), forest().fit(FRAME, Y), FRAME)
    failures += [OSError("no memory")] * 4
    with pytest.raises(RuntimeError, match="lost the data 4 times"):
        distributed.fit(forest(), FRAME, Y, client)


@pytest.mark.parametrize("is_adaptive", [True, False])
def test_a_cluster_without_workers_is_asked_for_one_or_warned_of(is_adaptive, monkeypatch):
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    cluster, warned = LocalCluster(n_workers=0, processes=False, **local), []
    with cluster, Client(cluster) as client:
        if is_adaptive:
            cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        else:
            monkeypatch.setattr(schedule, "_PATIENCE_SECONDS", 0)
            monkeypatch.setattr(
                schedule, "warn", lambda text: warned.append((text, cluster.scale(1)))
            )
        fitted = distributed.fit(forest(), FRAME, Y, client)
    assert_same_forest(fitted, forest().fit(FRAME, Y), FRAME)
    assert is_adaptive or "no worker" in warned[0][0]
