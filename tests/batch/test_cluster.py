"""`--scheduler`, against a real scheduler and worker processes on loopback."""

import json
import os
import socket
import sys
from pathlib import Path

import pytest
from distributed import Client

from tests.cli.support import PATIENCE, Cluster, files_in, running, save
from tests.pictures import noisy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker(), cluster.add_worker()
        with Client(cluster.address, set_as_default=False) as cluster.client:
            cluster.client.wait_for_workers(2, PATIENCE)
            yield cluster


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in files_in(folder)}


def test_the_same_bytes_reports_and_exit_code_as_a_local_run(denoise, cluster):
    for seed in range(5):
        save(f"in/sub/{seed}.png", noisy(seed))
    Path("in/broken.png").write_bytes(b"nothing")
    runs = []
    for name, flags in (("here", []), ("there", ["--scheduler", cluster.address])):
        done = denoise("fpo-itv", "in", "-r", "-o", "out", "--json", *flags)
        records = {record["input"]: {**record, "seconds": 0} for record in done.records}
        runs.append((done.code, records, contents(Path("out").rename(name))))
    assert runs[0] == runs[1] and runs[0][0] == 1 and len(runs[0][2]) == 5
    assert denoise("fpo-itv", "in/sub/0.png", "--channels", "q", "--scheduler", cluster.address).code == 2


def test_the_same_page_and_residuals_as_a_local_run(denoise, cluster):
    def outputs(folder):  # A record holds dates and inodes.
        return {name: data for name, data in contents(folder).items() if not name.endswith(".json")}

    save("in/0.png"), save("in/1.png", noisy(1)), save("in/2.jpg", noisy(2))
    line = "fpo-itv", "in", "-o", "out", "--residual", "out/removed", "--html", "out/page.html"
    runs = []
    for name, flags in (("here", []), ("there", ["--scheduler", cluster.address])):
        denoise(*line, *flags)
        first = outputs("out")
        denoise(*line, "--update", *flags)
        runs.append((first, outputs(Path("out").rename(name))))
    assert runs[0] == runs[1] and len(first) == 8
    assert [files["page.html"].count(b"<img") for files in runs[1]] == [12, 12]


def test_few_tasks_are_in_flight_and_a_killed_worker_loses_nothing(denoise, cluster):
    images = [save(f"{seed}.png", noisy(seed)) for seed in range(12)]
    denoise("fpo-itv", *images, "-o", "here")
    held = images[0].rename("held.png")
    os.mkfifo(images[0])
    with running("fpo-itv", *images, "-o", "there", "--json", "--scheduler", cluster.address) as process:
        with images[0].open("wb"):  # opens once a worker reads it, and holds that worker up
            in_flight, statuses = [], []
            for _ in range(8):
                in_flight.append(
                    cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
                )
                statuses.append(json.loads(process.stdout.readline())["status"])
            held.replace(images[0])
            busy = cluster.client.run(
                lambda dask_worker: (
                    max((task.start_time or 0 for task in dask_worker.state.executing), default=0),
                    os.getpid(),
                )
            )
            stuck = min(pair for pair in busy.values() if pair[0])[1]
            next(worker for worker in cluster.processes if worker.pid == stuck).kill()
            statuses += [json.loads(line)["status"] for line in process.stdout]
        assert process.wait(PATIENCE) == 0
    cluster.add_worker()
    # Twice two in flight, and as many that are done but not yet forgotten.
    assert statuses == ["ok"] * 12 and 0 < max(in_flight) <= 8
    assert contents("there") == contents("here")


def test_a_worker_of_another_version_is_noticed(denoise, cluster, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.cluster.__version__", "9.9")
    assert denoise("fpo-itv", save("a.png"), "--scheduler", cluster.address).refused(1, "9.9", "a worker has")


def test_files_that_were_queued_beside_a_killer_are_tried_again_alone(denoise, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    os.mkfifo("killer.png")
    images = ["killer.png", *(save(f"{seed}.png", noisy(seed)) for seed in range(3))]
    with (
        Cluster(tmp_path) as own,
        running("add-noise", *images, "--json", "--scheduler", own.address) as process,
    ):
        for _ in range(2):  # once with company, and once alone
            worker = own.add_worker()
            with Path("killer.png").open("wb"):
                worker.kill(), worker.wait()
        own.add_worker()
        errors = {it["input"]: it["error"] for it in map(json.loads, process.stdout)}
    assert "died" in errors.pop("killer.png") and list(errors.values()) == [None] * 3


def test_a_scheduler_that_dies_fails_what_is_left(denoise, tmp_path):
    images = [save(f"{number}.png") for number in range(4)]
    with (
        Cluster(tmp_path) as idle,
        running("fpo-itv", *images, "--json", "--scheduler", idle.address) as process,
    ):
        assert b"no workers" in process.stderr.readline()
        idle.processes[0].kill()
        errors, out = process.stderr.read(), process.stdout.read()
        process.wait(PATIENCE)
    assert [json.loads(line)["status"] for line in out.splitlines()] == ["error"] * 4
    assert process.returncode == 1 and errors.count(b"\n") == 5 and errors.count(b"scheduler") == 4


def test_no_scheduler_at_the_address(denoise):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert denoise("fpo-itv", save("a.png"), "--scheduler", address).refused(
            1, "no Dask scheduler", address
        )


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1", "tcp://127.0.0.1:port", "post://127.0.0.1:0"])
def test_a_malformed_address(denoise, address):
    assert denoise("fpo-itv", save("a.png"), "--scheduler", address).refused(2, "--scheduler")


def test_the_missing_extra_is_named(denoise, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert denoise("fpo-itv", save("a.png"), "--scheduler", "tcp://127.0.0.1:0").refused(1, "`cluster` extra")
