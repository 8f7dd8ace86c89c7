"""One seed gives one result on any number of devices or processes, and the programs lower for CUDA."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest


def launch(*arguments):
    # A proxy must not be asked to reach the loopback address.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=Path(__file__).parents[1],
        env=environment | {"JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        text=True,
    )


def answers(*jobs):
    processes = [launch("-m", "tests.device_job", *job) for job in jobs]
    try:
        outputs = [process.communicate(timeout=900)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(jobs)
    return [
        json.loads(next(line for line in output.splitlines() if line.startswith("{"))) for output in outputs
    ]


@pytest.fixture(scope="module")
def alone():
    return answers(["export"])[0]


def test_programs_lower_for_cuda(alone):
    assert {"_climb", "information_of_row", "descend", "advance", "_evaluate"} <= set(alone["exported"])


def test_work_goes_to_the_devices_that_the_user_allows(alone):
    (found,) = answers(["devices"])
    used = {place: results.pop("devices") for place, results in found.items()}
    assert used == {"all": [0, 1, 2], "default": [1], "mesh": [1, 2]}
    for results in found.values():
        assert results == {name: pytest.approx(alone[name], rel=1e-9) for name in results}


def test_two_processes(alone):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for answer in answers(["process", port, 0], ["process", port, 1]):
        assert answer.pop("processes") == 2
        assert answer == {name: pytest.approx(alone[name], rel=1e-9) for name in ("bootstrap", "check")}


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_bootstrap_that_would_take_hours():
    script = """
import signal
from tests.device_job import fitted
signal.signal(signal.SIGINT, signal.default_int_handler)
fit = fitted()
fit.estimate("drift", interval="bootstrap")
try:
    print("running", flush=True)
    for seed in range(1000):
        fit.estimate("drift", interval="bootstrap", replicates=10**6, seed=seed)
except KeyboardInterrupt:
    print("stopped")
"""
    with launch("-c", script) as process:
        try:
            assert process.stdout.readline().strip() == "running"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(timeout=0.5)
            # Python drops an interrupt that lands inside a garbage-collection callback, and JAX has one.
            for _ in range(30):
                process.send_signal(signal.SIGINT)
                if select.select([process.stdout], [], [], 10)[0]:
                    break
            assert process.stdout.readline().strip() == "stopped"
        finally:
            process.kill()
