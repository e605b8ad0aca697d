"""zarr 2 and 3, and OME-Zarr 0.4 and 0.5. The zarr library reads and writes the chunks."""
