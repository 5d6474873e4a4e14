import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from reference import noisy, shapes

import napari_restore as nr
from napari_restore import io
from napari_restore.cli.outputs import RECORDS
from napari_restore.engine.job import Job

APPLY = ["apply", "recipe.json", "study", "--out", "out"]
SLOW = {"model": "tv", "tolerance": 0, "max_iterations": 3000}


def save_recipe(**settings):
    nr.Recipe("denoise", settings).save("recipe.json")


def outputs():
    return sorted(path for path in Path("out").iterdir() if path.name != RECORDS)


def stored_tiles():
    return [line for path in Path("out").rglob("journal") for line in path.read_text().split("\n") if line]


def start_batch(*more):
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from napari_restore.cli import main; sys.exit(main())"
    )
    return subprocess.Popen([sys.executable, "-c", code, *APPLY, *more], stdout=subprocess.DEVNULL)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_output_matches(settings):
    (source,), (written,) = io.read("study"), io.read(*outputs())
    expected = nr.denoise(np.asarray(source.values), spacing=source.spacing, **settings).image
    np.testing.assert_allclose(written.values, expected, atol=0.5)


def test_it_goes_on_past_a_bad_input_and_does_nothing_twice(command, series):
    series("study/liver")
    np.save("study/photo.npy", noisy(shapes()))
    Path("study/cut.npy").write_bytes(Path("study/photo.npy").read_bytes()[:300])
    save_recipe(strength=1.5, spacing=[1, 1])
    status, printed, errors = command(*APPLY)
    assert (status, printed.splitlines()[-1]) == (3, "2 written, 0 already done, 1 failed.")
    assert ["cut.npy" in line for line in errors] == [True]
    assert np.array_equal(np.load("out/photo.npy"), nr.denoise(noisy(shapes()), strength=1.5).image)
    records = [path.read_bytes() for path in Path("out", RECORDS).rglob("*") if path.is_file()]
    assert records
    assert b"Hidden" in Path("study/liver/0.dcm").read_bytes()
    assert b"Hidden" not in b"".join(records)

    times = [path.stat().st_mtime_ns for path in outputs()]
    np.save("study/cut.npy", noisy(shapes()))
    status, printed, _ = command(*APPLY)
    assert (status, printed.splitlines()[-1]) == (0, "1 written, 2 already done, 0 failed.")
    assert [path.stat().st_mtime_ns for path in outputs() if path.name != "cut.npy"] == times


def test_another_recipe_replaces_results_only_when_asked(command, series):
    series()
    save_recipe()
    command(*APPLY)
    save_recipe(strength=2)
    status, _, errors = command(*APPLY)
    assert status == 1
    assert "exists already" in errors[0]
    assert_output_matches({})
    assert command(*APPLY, "--overwrite")[0] == 0
    assert_output_matches({"strength": 2})


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("apply study/0.dcm study --out out", "recipe"),
        ("apply absent.json study --out out", "absent.json"),
        ("apply recipe.json study --out study/out", "within the input"),
        ("apply recipe.json study --out out --above 5", "for inpainting"),
    ],
)
def test_a_batch_that_cannot_begin_says_why(words, named, command, series):
    series()
    save_recipe()
    status, _, errors = command(*words.split())
    assert (status, len(errors)) == (1, 1)
    assert named in errors[0]
    assert not Path("out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interrupted_batch_resumes(how, status, command, series, monkeypatch):
    series(count=16, side=96)
    save_recipe(**SLOW)
    with start_batch() as process:
        wait_for(lambda: len(stored_tiles()) >= 3)
        process.send_signal(getattr(signal, how))
    assert process.returncode == status
    assert not outputs()
    kept, solved = {int(line.split()[0]) for line in stored_tiles()}, []
    start = Job.start
    monkeypatch.setattr(
        Job, "start", lambda job, tile, flag: solved.append(tile.number) or start(job, tile, flag)
    )
    assert command(*APPLY)[0] == 0
    assert sorted([*kept, *solved]) == list(range(16))
    assert not stored_tiles()
    assert_output_matches(SLOW)


def test_a_cluster_finishes_although_a_worker_is_killed(command, series):
    distributed = pytest.importorskip("distributed")
    series(count=16, side=96)
    save_recipe(**SLOW)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as processes:

        def launch(*words):
            process = processes.enter_context(
                subprocess.Popen([sys.executable, "-m", "dask", *words, *quiet])
            )
            processes.callback(process.kill)
            return process

        launch("scheduler", "--port", str(port))
        workers = [launch("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            batch = processes.enter_context(start_batch("--scheduler", address))
            processes.callback(batch.kill)
            wait_for(lambda: len(stored_tiles()) >= 3 and all(client.processing().values()))
            workers[0].kill()
            assert batch.wait(120) == 0
            assert len(client.nthreads()) == 1
    assert_output_matches(SLOW)
