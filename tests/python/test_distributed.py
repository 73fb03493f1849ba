import os
import threading

import numpy as np
import pandas as pd
import pytest
import workloads
from distributed import Client, LocalCluster, WorkerPlugin
from helpers import assert_same_forest
from maxstat_forest import Forest, _core, distributed, read_plink
from test_genotypes import write
from test_predictors import FRAME, Y

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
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


def test_genotypes_go_by_path(client, tmp_path):
    study = workloads.gwas(120, 600)
    clinical = pd.DataFrame({"id": np.arange(219, 99, -1), "age": np.arange(120) % 17})
    X = read_plink(write(tmp_path / "study", study.x)).join(clinical, on="id")
    assert_same_forest(distributed.fit(forest(), X, study.y, client), forest().fit(X, study.y), X)
    (tmp_path / "study.bim").unlink()
    with pytest.raises(FileNotFoundError, match=r"study\.bim"):
        distributed.fit(forest(), X, study.y, client)


def test_each_worker_encodes_once_within_its_thread_limit_and_keeps_nothing(client):
    def watch(dask_worker):
        dask_worker.encodings, serve = [], _core.serve_batches

        def counting(training, runtime, exchange):
            dask_worker.encodings.append(runtime.n_jobs)
            serve(training, runtime, exchange)

        _core.serve_batches = counting

    def left_behind():
        ours = [thread for thread in threading.enumerate() if thread.name.startswith("maxstat")]
        return [thread.name for thread in ours if thread.join(10) or thread.is_alive()]

    client.run(watch)
    distributed.fit(forest(n_jobs=8), FRAME, Y, client)
    assert list(client.run(lambda dask_worker: dask_worker.encodings).values()) == [[1], [1]]
    assert list(client.run(left_behind).values()) == [[], []]


def test_bad_input_fails_here(client):
    with pytest.raises(ValueError, match="minprop must be"):
        distributed.fit(forest(minprop=0.7), FRAME, Y, client)


def test_a_worker_killed_mid_fit_changes_nothing(client, tmp_path):
    class DiesOnce(WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)

    client.register_plugin(DiesOnce())
    remote = distributed.fit(forest(), FRAME, Y, client)
    assert (tmp_path / "died").exists()
    assert_same_forest(remote, forest().fit(FRAME, Y), FRAME)
