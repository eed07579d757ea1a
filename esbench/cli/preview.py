"""The plan of a sweep as rows or text: its cases, downloads, memory and estimated time."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

from tabulate import tabulate

from esbench.cli.status import duration
from esbench.matrices.limits import in_units
from esbench.render.console import paragraph
from esbench.render.numbers import counted, listed
from esbench.render.text import one_line
from esbench.sweep.estimates import REPORT_SECONDS, compile_seconds, simulate
from esbench.sweep.nodes import HERE, Node
from esbench.sweep.plan import Step
from esbench.sweep.scheduler import Scheduler


class Plan:
    def __init__(self, steps: Sequence[Step], nodes: Mapping[str, Node], is_sweep: bool) -> None:
        """Only a sweep writes checkpoints and a report."""
        self._steps, self._nodes, self._is_sweep = steps, nodes, is_sweep
        # Compiling counts only on this machine, since a Dask worker's kernel cache cannot be seen.
        jobs = [step.job for step in steps if not step.finished and HERE in nodes]
        self._overheads = {  # the seconds spent outside the cases, by purpose
            "to compile kernels for the first time": compile_seconds(jobs),
            "for the report": REPORT_SECONDS * is_sweep,
        }

    def rows(self) -> list[dict[str, Any]]:
        """A row for each matrix. Sizes are None where only reading the matrix will tell.

        The overheads, and any seconds in which matrices run side by side, are divided among the
        matrices, so that the times of the rows add up to the total.
        """
        rows, estimate = [], simulate(Scheduler(self._steps), self._nodes)
        scale = 1 + sum(self._overheads.values()) / (estimate.seconds or 1)
        for spec in dict.fromkeys(step.job.spec for step in self._steps):
            own = [step for step in self._steps if step.job.spec == spec]
            left, size = [step for step in own if not step.finished], own[0].size
            seconds = ceil(scale * estimate.by_matrix.get(spec, 0)) if self._nodes else None
            rows.append(
                {
                    "matrix": own[0].matrix.name,
                    "n": size and size.n,
                    "cases": len(own),
                    "cases_left": len(left),
                    "download_bytes": size and size.download_bytes * bool(left),
                    "disk_bytes": size and size.disk_bytes * bool(left),
                    "memory_bytes": size
                    and max((step.workload.memory for step in left), default=0),
                    "estimated_seconds": size and seconds,
                }
            )
        return rows

    def text(self) -> str:
        rows, nodes = self.rows(), self._nodes

        def column(key: str) -> list[int]:
            return [row[key] or 0 for row in rows]

        vectors = sorted(
            8 * s.job.settings.samples * s.size.n
            for s in self._steps
            if self._is_sweep and s.size and s.job.rows and not s.finished
        )
        checkpoints = sum(vectors[-max((node.jobs for node in nodes.values()), default=1) :])
        download, disk = sum(column("download_bytes")), sum(column("disk_bytes")) + checkpoints
        text = (
            f"{sum(column('cases_left'))} of {len(self._steps)} cases to run. "
            f"Download: {in_units(download) if download else 'none'}. "
            f"Disk: {in_units(disk) if disk else 'next to none'}. "
            f"Memory: {in_units(max(column('memory_bytes')))}"
        )
        if nodes:
            seconds = max(sum(column("estimated_seconds")), sum(self._overheads.values()))
            text += (
                f" of {in_units(max(node.memory for node in nodes.values()))}, for the largest "
                f"case. Time: about {duration(seconds)} on {_machines(nodes)}; "
                "the real time may be half or twice that."
            )
            parts = [f"{duration(own)} {use}" for use, own in self._overheads.items() if own]
            if parts:
                text += f" It includes {listed(parts)}."
        else:
            text += ", for the largest case. Time: unknown, since the cluster has no worker yet."
        if not all(column("n")):
            text += " A matrix marked ? is not counted: its size is unknown until it has been read."
        return f"{_table(rows)}\n\n{paragraph(text)}"


def _table(rows: list[dict[str, Any]]) -> str:
    cells = [
        [
            one_line(row["matrix"]),
            f"{row['n']:,}" if row["n"] else "?",
            f"{row['cases_left']} of {row['cases']}",
            *(in_units(row[key]) if row[key] else "" for key in ("download_bytes", "memory_bytes")),
            duration(row["estimated_seconds"]) if row["estimated_seconds"] else "",
        ]
        for row in rows
    ]
    headers = ["Matrix", "n", "Cases left", "Download", "Memory", "Time"]
    return tabulate(cells, headers, disable_numparse=True, colalign=["left"] + ["right"] * 5)


def _machines(nodes: Mapping[str, Node]) -> str:
    cores = sum(node.cores for node in nodes.values())
    jobs = sum(node.jobs for node in nodes.values())
    workers = "one worker's" if len(nodes) == 1 else f"{len(nodes)} workers'"
    owner = "this machine's" if HERE in nodes else workers
    one = max(node.core_bandwidth for node in nodes.values())
    every = sum(node.bandwidth for node in nodes.values())
    return (
        f"{owner} {counted(cores, 'core')} "
        f"(measured: {one / 1e9:.0f} GB/s for one, {every / 1e9:.0f} GB/s in all), "
        f"with up to {counted(jobs, 'job')} at once"
    )
