"""Running a job in this process."""

from esbench.experiments.context import Context
from esbench.experiments.job_runner import execute
from esbench.experiments.jobs import Job, row_keys
from esbench.matrices.locations import Locations
from esbench.store.records import Settings


def measured(spec, solvers, thetas=(1e-3,), notice=lambda text: None, **settings):
    job = Job(str(spec), Settings(**settings), row_keys(solvers, thetas))
    context = Context(Locations(), lambda key: None, lambda text: None, notice=notice)
    *_, record = execute(job, context)
    return record
