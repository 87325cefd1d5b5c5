"""The warning about observations that the data lack."""

from hpcabm.base.errors import count
from hpcabm.data.panel import Panel


def about_gaps(panel: Panel) -> list[str]:
    missing = [f"{output} is missing in {cells:,}" for output, cells in panel.missing().items() if cells]
    if not missing:
        return []
    periods, units = panel.gaps()
    causes = []
    if periods:
        causes.append(f"{count(periods, 'period')} that one block or another lacks altogether")
    if units:
        causes.append(f"{count(units, 'unit')} that entered late or left early")
    included = f"That includes {' and '.join(causes)}. " if causes else ""
    return [
        f"{' and '.join(missing)} of {count(panel.exists.sum(), 'cell')}, which were left out of data and model alike. "
        f"{included}If that surprises you, check the block, unit and time columns."
    ]
