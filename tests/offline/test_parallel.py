"""A real scheduler and two worker processes on loopback, one of which is killed midway."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from streamlls import InputError, offline, read_log
from streamlls.cli import main
from streamlls.offline import _parallel
from streamlls.offline._distance import dissimilarity as _dissimilarity

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs=quiet,
            worker_dashboard_address="127.0.0.1:0",
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def with_a_worker_killed(cluster, work, after):
    """Do the work, and kill a worker that holds a task once ``after`` tasks have been sent."""
    cluster, client = cluster
    client.wait_for_workers(2)
    pids, seen = client.run(os.getpid), set()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work, cluster.scheduler_address)
        while not running.done():
            busy = {address: keys for address, keys in client.processing().items() if keys}
            seen.update(*busy.values())
            if busy and len(seen) >= after:
                os.kill(pids[next(iter(busy))], getattr(signal, "SIGKILL", signal.SIGTERM))
                return running.result()
            time.sleep(0.005)
    pytest.fail(f"the work ended, with {running.result()}, before a worker could be killed")


def test_segment_gives_the_same_log(cluster, switching, tmp_path):
    files = [str(tmp_path / f"{seed}.npy") for seed in range(24)]
    for seed, file in enumerate(files):
        np.save(file, switching(seed)[0])

    def segment(name, scheduler=None):
        flags = ["--scheduler", scheduler] if scheduler else []
        assert main(["segment", *files, "--rate", "50", "-o", str(tmp_path / name), *flags]) == 0
        return [record.events for record in read_log(tmp_path / name)]

    assert with_a_worker_killed(cluster, partial(segment, "far"), after=12) == segment("near")


def test_analyze_gives_the_same_report_and_tree(
    cluster, make_log, switching, tmp_path, monkeypatch
):
    monkeypatch.setattr(_dissimilarity, "_LARGEST_TILE", 16)
    log = make_log("a.sqlite", {f"r{seed}": switching(seed)[0] for seed in range(3)}, alpha=0.2)

    def analyze(name, scheduler=None):
        flags = ["--max-models", "150", *(["--scheduler", scheduler] if scheduler else [])]
        report, tree = tmp_path / f"{name}.html", tmp_path / f"{name}.tree"
        assert main(["analyze", str(log), "-o", str(report), "--save-tree", str(tree), *flags]) == 0
        tree = offline.Tree.load(tree)
        return tree.linkage.tolist(), tree.cut(9).tolist(), report.read_bytes()

    far, near = with_a_worker_killed(cluster, partial(analyze, "far"), after=20), analyze("near")
    assert [one == other for one, other in zip(far, near, strict=True)] == [True] * 3


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), _parallel.workers(address):
            pass


def test_a_malformed_address_is_a_clear_error(command, switching, tmp_path):
    np.save(tmp_path / "a.npy", switching()[0])
    result = command("segment", "a.npy", "--rate", 1, "--scheduler", "127.0.0.1:port", status=2)
    assert "cannot reach" in result.stderr


def test_the_map_keeps_order_and_runs_only_a_little_ahead():
    jobs = iter(range(10_000))
    with _parallel.workers() as spread:
        results = iter(spread(lambda job: time.sleep(0.01 * (job == 0)) or -job, jobs))
        assert [next(results) for _ in range(5)] == [0, -1, -2, -3, -4]
    assert next(jobs) < 1000


def test_fit_states_gives_the_same_model(cluster, switching):
    recordings = [switching(seed)[0][: 600 + 50 * seed] for seed in range(5)]
    far = offline.fit_states(recordings, 50.0, scheduler=cluster[0].scheduler_address)
    assert far.n_states > 1 and far.models == offline.fit_states(recordings, 50.0).models


def test_surrogates_give_the_same_test_on_a_cluster(cluster, switching):
    test = partial(offline.excess_instability, switching()[0], surrogates=19)
    assert test(scheduler=cluster[0].scheduler_address) == test()
