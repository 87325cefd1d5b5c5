"""What the driver needs of its workers, wherever they run."""

from typing import Any

from hpcabm.engine.engine import Tally


class Workers:
    """The workers behind a Dask client. Subclasses start, keep and end their own."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def tend(self, tally: Tally) -> dict[str, Any]:
        """Look after the workers, and return what `status` should say of them."""
        return {}

    def close(self) -> None:
        """End what was started for the study. A client that the user gave stays open."""
