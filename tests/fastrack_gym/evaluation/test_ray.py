"""Against a real Ray instance that the test starts, and keeps on loopback."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

pytest.importorskip("ray")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]


def listening_addresses(session):
    """The local addresses, in the kernel's hexadecimal, on which a session's processes listen."""
    sockets = set()
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(process.name)) == session:
                sockets |= {str(link.readlink()) for link in (process / "fd").iterdir()}
        except OSError:
            continue
    tables = [file for file in (Path("/proc/net/tcp"), Path("/proc/net/tcp6")) if file.exists()]
    rows = [line.split() for file in tables for line in file.read_text().splitlines()[1:]]
    return [
        row[1].split(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets
    ]


@pytest.fixture
def cluster():
    with tempfile.TemporaryDirectory() as home, socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
        spare.close()
        # Without this file Ray asks the cloud metadata addresses, even with usage statistics off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        quiet = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        # It also reports that statistics are off, unless the address is one it cannot post to.
        quiet |= {"RAY_USAGE_STATS_REPORT_URL": "nowhere:"}
        quiet |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex()}
        command = [Path(sys.executable).with_name("ray"), "start", "--head", "--block"]
        command += ["--node-ip-address=127.0.0.1", f"--port={port}", "--num-cpus=2"]
        command += ["--include-dashboard=false", "--disable-usage-stats", f"--temp-dir={home}"]
        command += ["--object-store-memory=100000000"]
        with (log := Path(home, "log")).open("w") as output:
            options = {"stdout": output, "stderr": output, "start_new_session": True}
            environment = os.environ | quiet | {"HOME": home, "PYTHONUNBUFFERED": "1"}
            head = subprocess.Popen(command, env=environment, **options)
        try:
            deadline = time.monotonic() + 120
            while "Ray runtime started" not in log.read_text():
                assert head.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield f"127.0.0.1:{port}", head.pid, environment
        finally:
            with suppress(ProcessLookupError):
                os.killpg(head.pid, signal.SIGTERM)
            head.wait(60)


def test_a_cluster_gives_the_same_results_though_a_worker_is_lost(cluster, evaluate):
    address, session, environment = cluster
    Path("fuse").touch()
    command = [
        sys.executable,
        "-m",
        "fastrack_gym.cli",
        "eval",
        "--world",
        "clutter",
        "--no-figure",
    ]
    command += ["--planner", "unruly:dies_once", "--episodes", "8", "--json", "ray.json"]
    subprocess.run([*command, "--ray", address], env=environment, check=True, timeout=240)
    assert not Path("fuse").exists()
    results = json.loads(Path("ray.json").read_text())["planners"]["unruly:dies_once"]["results"]
    for remote, local in zip(results, evaluate("rrt", 8), strict=True):
        assert local.items() <= remote.items()
    stranger = environment | {"RAY_AUTH_TOKEN": "0" * 64}
    refused = subprocess.run(
        [*command, "--ray", address], env=stranger, capture_output=True, text=True
    )
    assert refused.returncode == 2
    assert "cannot join" in refused.stderr and "Traceback" not in refused.stderr
    loopback = {"0100007F", "0000000000000000FFFF00000100007F", "00000000000000000000000001000000"}
    assert set() < set(listening_addresses(session)) <= loopback
