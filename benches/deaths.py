"""Kills a Dask worker at many moments of a fit, on loopback: python benches/deaths.py [KILLS]

Every fit must give the forest of a local fit. It prints how long each one took.
"""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from functools import partial

import numpy as np
from distributed import Client, LocalCluster
from maxstat_forest import Forest, distributed, surv
from report import seconds


def kill_at(share: float, x: np.ndarray, y: np.ndarray, expected: np.ndarray) -> None:
    """After this share of the time that an undisturbed fit takes."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, Client(cluster) as client:
        fit = partial(distributed.fit, forest := Forest(200, random_state=0), x, y, client)
        usual = seconds(fit)
        victim = min(client.run(os.getpid).values())
        killer = threading.Timer(share * usual, os.kill, [victim, signal.SIGKILL])
        killer.start()
        taken = seconds(fit)
        killer.join()
        np.testing.assert_array_equal(forest.predict(x), expected)
        print(f"killed after {share * usual:.2f} s: {taken:.1f} s for {usual:.1f}", flush=True)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 5000))
    y = surv(rng.exponential(np.exp(-x[:, 0])), rng.random(2000) < 0.7)
    expected = Forest(200, random_state=0).fit(x, y).predict(x)
    # The moments are closest together at the start, where the data is on its way.
    shares = np.linspace(0, 0.95, int(sys.argv[1]) if sys.argv[1:] else 24) ** 2
    # Dask does not always restart a worker, so each kill gets a new cluster.
    for share in shares:
        kill_at(share, x, y, expected)
