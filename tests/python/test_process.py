import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import beyond_follow_up, simulate
from maxstat_forest import Forest, maxstat_screen, maxstat_test, surv
from threadpoolctl import threadpool_limits

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses signals, fork or /proc")
RNG = np.random.default_rng(0)
TALL = RNG.normal(size=(300_000, 2))
TALL_Y = simulate(RNG, TALL[:, 0])
FEW_TIMES = surv(TALL_Y["time"].round(), TALL_Y["event"])


@on_linux
@pytest.mark.parametrize(
    "endless",
    [
        lambda f, X, y: f.set_params(n_estimators=10**5, max_depth=2).fit(TALL, FEW_TIMES),
        lambda f, X, y: f.set_params(pvalue="cond_mc", n_permutations=10**12).fit(X, y),
        lambda f, X, y: f.set_params(pvalue="hl", max_samples=1.0).fit(X, y),
        lambda f, X, y: f.predict_quantile(np.tile(X, (3000, 1))),
        lambda f, X, y: maxstat_test(TALL[:, 0], TALL_Y, minprop=0),
        lambda f, X, y: maxstat_screen(X, y, pvalue="cond_mc", n_permutations=10**12),
    ],
)
def test_ctrl_c_stops_a_long_call_and_leaves_the_estimator_as_it_was(gbsg2, endless):
    forest = Forest(300, alpha=1, random_state=0).fit(*gbsg2)
    before = forest.predict(gbsg2[0])
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    # A shell starts background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            endless(forest, *gbsg2)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    np.testing.assert_array_equal(forest.predict(gbsg2[0]), before)


def test_verbose_shows_a_bar(gbsg2, capsys):
    Forest(20).fit(*gbsg2)
    assert capsys.readouterr().err == ""
    Forest(20, verbose=True).fit(*gbsg2)
    assert "20/20" in capsys.readouterr().err


def risks(data):
    return Forest(30, random_state=0, oob_score=True).fit(*data).predict(data[0])


@on_linux
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_fit_after_its_parent_has(gbsg2):
    expected = risks(gbsg2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(risks, (gbsg2,)).get(60), expected)


def test_many_threads_can_predict_at_once(forest, gbsg2):
    batches = [gbsg2[0][:size] for size in (1, 686) * 20]
    with ThreadPoolExecutor(8) as pool:
        for batch, found in zip(batches, pool.map(forest.predict, batches), strict=True):
            np.testing.assert_array_equal(found, forest.predict(batch))


@on_linux
@pytest.mark.parametrize(
    ("n_jobs", "variable", "limit"),
    [(3, None, 3), (None, "OMP_NUM_THREADS", 1), (-1, "RAYON_NUM_THREADS", 1), (None, None, 1)],
)
def test_thread_limits_hold_in_every_phase_and_python_runs_meanwhile(
    monkeypatch, n_jobs, variable, limit
):
    if variable:
        monkeypatch.setenv(variable, "1")
    # After another test's fork, OpenBLAS starts its threads again when its limit is next set.
    threadpool_limits(1).restore_original_limits()
    X, y = TALL[:20_000], TALL_Y[:20_000]
    forest = Forest(40, n_jobs=n_jobs, oob_score=True, random_state=0)
    for phase in (
        lambda: forest.fit(X, y),
        lambda: forest.predict(X),
        lambda: forest.oob_survival(X, [1]),
    ):
        pools = threadpool_limits.wrap(1 if (n_jobs, variable) == (None, None) else None)
        # On a busy machine a short call can pass between two looks, but no look shows too many.
        counts = (count_threads(pools(phase)) for _ in range(50))
        assert next(count for count in counts if count >= 1 + limit) == 1 + limit


def count_threads(call):
    """The new threads that are seen while `call` runs on one of them."""
    before, seen = set(os.listdir("/proc/self/task")), set()
    caller = threading.Thread(target=call)
    caller.start()
    while caller.is_alive():
        seen |= set(os.listdir("/proc/self/task"))
        time.sleep(0.001)
    return len(seen - before)


AVX2 = {"avx2", "bmi1", "bmi2", "popcnt"}
CPU_FLAGS = {"avx2": AVX2, "avx512": AVX2 | {"avx512f", "avx512bw", "avx512dq", "avx512vl"}}


@functools.cache
def digests_of_models(width):
    script = (
        "import hashlib, pickle, maxstat_forest as m\n"
        "from workloads import expression, gwas, registry\n"
        "for w in expression(90, 400), gwas(90, 1100), registry(3000):\n"
        "    f = m.Forest(10, max_features=w.mtry, random_state=0, n_jobs=1).fit(w.x, w.y)\n"
        "    print(hashlib.sha256(pickle.dumps(f)).hexdigest())"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.check_output(
        [sys.executable, "-c", script], env=environment | {"MAXSTAT_FOREST_SIMD": width}
    ).split()


@pytest.mark.parametrize("width", CPU_FLAGS)
def test_every_vector_width_saves_the_same_bytes(width):
    cpuinfo = Path("/proc/cpuinfo")
    if not cpuinfo.exists():
        pytest.skip(f"no /proc/cpuinfo to tell whether this processor has {width}")
    if lacking := CPU_FLAGS[width] - set(cpuinfo.read_text().split()):
        pytest.skip(f"this processor lacks {', '.join(sorted(lacking))}")
    assert len(digests_of_models(width)) == 3
    assert digests_of_models(width) == digests_of_models("portable")


@beyond_follow_up
def test_a_request_too_large_for_memory_is_an_error(forest):
    with pytest.raises(MemoryError, match="1000000 rows by 1000000 columns"):
        forest.predict_survival(np.zeros((10**6, 8), np.int8), np.arange(10**6))
    with pytest.raises(MemoryError, match="a forest of 1000000 trees"):
        Forest(10**6, alpha=1, max_depth=1).fit(TALL, surv(np.arange(300_000), np.ones(300_000)))
