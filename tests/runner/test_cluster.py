"""`certify --scheduler` on two worker processes on loopback."""

import numpy as np
import psutil
import pytest

from labgme.drivers.cluster import ClusterSource
from tests.heterodyne import noisy, vacuum
from tests.runs import stored

distributed = pytest.importorskip("distributed")
COMMAND = "certify", "--graph", "path:3", "--signal", "signal*.npy", "--reference", "reference*.npy", "--json"


@pytest.mark.long
def test_a_cluster_gives_the_local_result_also_when_a_worker_is_killed(cli, monkeypatch):
    rng = np.random.default_rng(1)
    for part in range(11):
        np.save(f"signal{part}.npy", noisy("path:3", 0.15, 0.6)(30_000, rng))
        np.save(f"reference{part}.npy", vacuum(20_000, 3, 0.6, rng))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        **options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        result, calls = ClusterSource._result, []

        def kill_a_worker_in_mid_run(source, future):
            calls.append(future)
            if len(calls) == 4:
                psutil.Process(cluster.workers[0].pid).kill()
            return result(source, future)

        for extra in ([], ["--no-stop"]):
            local, remote = (
                cli(*COMMAND, *extra).json,
                cli(*COMMAND, *extra, "--scheduler", cluster.scheduler_address).json,
            )
            assert local["certified_k"] == 2
            assert remote == local | {"run_id": remote["run_id"]}
            assert stored(remote["run_id"]).state["sums"] == stored(local["run_id"]).state["sums"]
            monkeypatch.setattr(ClusterSource, "_result", kill_a_worker_in_mid_run)
    assert len(calls) > 8


def test_a_cluster_without_workers_is_reported(cli, monkeypatch):
    monkeypatch.setattr("labgme.drivers.cluster._WORKER_SECONDS", 0.1)
    for role, shots in zip(
        ("signal", "reference"), np.split(vacuum(200, 3, 0.6, np.random.default_rng(1)), 2), strict=True
    ):
        np.save(f"{role}.npy", shots)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler
    ) as cluster:
        result = cli(*COMMAND, "--scheduler", cluster.scheduler_address)
    assert (result.status, result.json["stop_reason"], "no workers" in result.err) == (1, "fault", True)
