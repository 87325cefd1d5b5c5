"""Only the holder of the keys can run code on a study's workers, and only loopback sees its dashboard."""

import os
import shutil
import stat
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

from hpcabm.cluster.keys import security_of
from tests.cluster.tools import Study
from tests.helpers import ROOT, start, wait_for

pytestmark = pytest.mark.more


def test_keys_sockets_and_dashboard_of_a_running_study(slurm, tmp_path):
    from playwright.sync_api import sync_playwright

    study = Study(tmp_path)
    driver = start("run", study.job, "--out", study.out, "--cluster", ROOT / "slurm/local.toml")
    study.wait_for_new_workers(2)
    address = wait_for(lambda: study.status()["scheduler"])
    assert address.startswith("tls://127.0.0.1:")

    (keys,) = (Path.home() / ".hpcabm/keys").iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, *keys.iterdir())] == [0o700, 0o600, 0o600]
    assert not any(
        b"PRIVATE KEY" in file.read_bytes()
        for file in study.out.rglob("*.*")
        if file.is_file() and ".partial" not in file.name
    )
    with Client(address, security=security_of(keys), set_as_default=False) as friend:
        assert sum(friend.nthreads().values()) == 2
    # The last stranger trusts the scheduler, so only the scheduler can be the one that refuses.
    other = Security.temporary()
    trusting = Security(
        tls_ca_file=(keys / "certificate.pem").read_text(),
        tls_client_key=other.tls_client_key,
        tls_client_cert=other.tls_client_cert,
        require_encryption=True,
    )
    for where, security in ((address.replace("tls", "tcp"), None), (address, other), (address, trusting)):
        with pytest.raises(OSError):
            Client(where, security=security, timeout=2, set_as_default=False)

    workers = [psutil.Process(pid) for pid in study.processes()]
    processes = [psutil.Process(driver.pid), *workers, *(worker.parent() for worker in workers)]
    listening = [c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"]
    assert len(listening) >= 6
    assert set(listening) == {"127.0.0.1"}

    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser or not os.environ.get("HPCABM_REQUIRE_SLURM"), "Chromium is not installed"
    if browser:
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 1400, "height": 800})
            page.goto(study.status()["dashboard"])
            page.wait_for_function(
                """() => window.Bokeh?.documents.some(document => [...document.all_models].some(
                    model => [...(model.data?.name ?? [])].some(name => /^out_(estimate|bootstrap)$/.test(name))))""",
                timeout=60_000,
            )
            page.wait_for_timeout(3000)
            page.screenshot(path=tmp_path / "dashboard.png")
    study.release()
    assert driver.wait(200) == 0
    study.assert_ends_like_its_twin(10)
