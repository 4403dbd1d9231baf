"""Run the shots of a survey on the workers of a Dask cluster."""
