"""Many drives pooled into one result, run by run, on local processes or a Dask cluster."""
