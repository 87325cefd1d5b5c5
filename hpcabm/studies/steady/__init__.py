"""The `steady_state` study: warm-up, long-run means and ergodicity (Vandin et al.)."""

from hpcabm.studies.steady.study import SteadyState

STUDY = SteadyState()
