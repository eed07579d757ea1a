"""Where a sweep's tasks run: in child processes, on this machine or on Dask workers."""
