"""The `transient` study: means over time to a stated precision, and tests between scenarios (Vandin et al.)."""

from hpcabm.studies.transient.study import Transient

STUDY = Transient()
