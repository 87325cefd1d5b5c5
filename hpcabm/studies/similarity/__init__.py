"""The `similarity` study: the State Similarity Measure between blocks, and between data and runs (Marks 2010)."""

from hpcabm.studies.similarity.study import Similarity

STUDY = Similarity()
