"""Discover inputs, plan their tasks, run them on dask, and record what is done."""
