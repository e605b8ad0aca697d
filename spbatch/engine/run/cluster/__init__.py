"""Run tasks on a dask `distributed` cluster."""
