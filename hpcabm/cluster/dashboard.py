"""How to reach a dashboard that runs on a cluster."""

import getpass
import os
import shlex
from typing import Any

from hpcabm.cluster.profile import Profile
from hpcabm.cluster.queues import own_job


def directions(profile: Profile, port: int, node: str) -> dict[str, Any]:
    """Return the address to open and, if one is needed, the tunnel to make first on one's own computer."""
    dashboard, user = profile.dashboard, getpass.getuser()
    if dashboard.proxy:
        return {"dashboard": dashboard.proxy.replace("{host}", node).replace("{port}", str(port)), "tunnel": None}
    submitter = os.environ.get("SLURM_SUBMIT_HOST") or os.environ.get("PBS_O_HOST")
    login = dashboard.login or f"{user}@{(own_job() and submitter) or node}"
    if not dashboard.is_loopback:
        route = [f"{port}:{node if dashboard.host == '0.0.0.0' else dashboard.host}:{port}", login]
    elif own_job() or dashboard.login:  # A site's login name may stand for several nodes.
        route = [f"{port}:{dashboard.host}:{port}", "-J", login, f"{user}@{node}"]
    else:
        route = [f"{port}:{dashboard.host}:{port}", login]
    return {"dashboard": f"http://127.0.0.1:{port}/status", "tunnel": shlex.join(["ssh", "-N", "-L", *route])}
