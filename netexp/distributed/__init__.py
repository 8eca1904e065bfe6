"""All that exists only for a Dask cluster: ties that stay on its workers, and the exact analysis on them."""
