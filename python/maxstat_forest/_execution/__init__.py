"""Where a call runs: on the threads of this process, or on Dask's workers."""
