"""Studies: a grid of feeders, problems, methods and seeds, solved in parallel into one table."""

from dgplace.runners.studies.running import study
from dgplace.runners.studies.store import stored_results
from dgplace.runners.studies.table import Study, StudyRow

__all__ = ["Study", "StudyRow", "stored_results", "study"]
