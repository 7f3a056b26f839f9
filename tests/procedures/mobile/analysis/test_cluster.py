import socket

import pandas as pd
import pytest

from drivetest.common.errors import InputError
from drivetest.procedures.mobile.analysis import workers
from tests.support.drives import Drive, logged_run, table
from tests.support.verbs import analyze

distributed = pytest.importorskip("distributed")


def die_in_the_second_run(marker):
    """On a worker: the first process to reach its second run is killed in the middle of it."""
    import os
    from pathlib import Path

    import psutil

    from drivetest.procedures.mobile.analysis import workers as worker

    notes_of, seen = worker.notes_of, []

    def dying(journal):
        seen.append(journal)
        if len(seen) == 2:
            try:
                Path(marker).touch(exist_ok=False)
            except FileExistsError:
                return notes_of(journal)
            psutil.Process(os.getpid()).kill()
        return notes_of(journal)

    worker.notes_of = dying


def test_a_cluster_that_loses_a_worker_gives_the_tables_of_one_job(tmp_path):
    runs = [
        logged_run(tmp_path / f"run{n}", Drive(origin=(116.33, 39.93 + n % 4 / 500)), outage=(n, 9))
        for n in range(6)
    ]
    analyze(runs, out=tmp_path / "one", jobs=1, threshold_dbuvm=60)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(die_in_the_second_run, str(tmp_path / "killed"))
        address = cluster.scheduler_address
        summary = analyze(runs, out=tmp_path / "many", scheduler=address, threshold_dbuvm=60)

    assert (tmp_path / "killed").exists() and not summary.broken_runs
    for name in ("local_means", "zones", "redrive", "track"):
        one, many = table(tmp_path / "one", name), table(tmp_path / "many", name)
        assert len(one)
        pd.testing.assert_frame_equal(one, many, check_exact=True)


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_S", 0.2)
    runs = [logged_run(tmp_path / name) for name in "ab"]
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", ""):
            with pytest.raises(InputError, match="No Dask scheduler answers"):
                analyze(runs, out=tmp_path / "pool", scheduler=address)
