"""What the driver needs of its workers, wherever they run."""

from contextlib import ExitStack
from typing import Any

from hpcabm.base.errors import InputError
from hpcabm.cluster.dashboard import Directions
from hpcabm.engine.engine import Tally


class Workers:
    """The workers behind a Dask client. Subclasses start and keep their own, and end them through `stack`."""

    def __init__(self, client: Any = None) -> None:
        self.client, self.stack = client, ExitStack()

    def prepare(self) -> None:
        """Get ahead with `start`, if that costs little. This is called only if work is likely to come."""

    def start(self) -> None:
        """Make `client` usable. This is not called if the study has nothing left to do."""

    def directions(self) -> Directions | None:
        """Say how to reach the dashboard, if there is one."""
        link = self.client.dashboard_link
        return Directions(link) if link else None

    def tend(self, tally: Tally) -> dict[str, Any]:
        """Look after the workers, and return what `status` should say of them."""
        return {}

    def close(self) -> None:
        """End what was started for the study. A client that the user gave stays open."""
        self.stack.close()


class RemoteWorkers(Workers):
    """The workers of a scheduler that already runs. TLS follows the user's own Dask configuration."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self.address = address

    def start(self) -> None:
        from distributed import Client

        from hpcabm.cluster.settings import quiet_dask

        self.stack.enter_context(quiet_dask())
        try:
            self.client = self.stack.enter_context(Client(self.address, timeout=10, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.address} ({error}). Check the address; for tls://, name the "
                "keys under distributed.comm.tls in Dask's configuration."
            ) from None
