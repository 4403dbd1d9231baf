"""Run the shots of a survey on the workers of a Dask cluster.

`client.ClusterRun` takes the calls of a `SurveyRun`, and gives the same results. `dispatch` sends
the shots and fetches the results, and `remote` is what a worker does with them. `monitor` tells
whether workers are still to be expected, for which it may ask the batch `queues`.
"""
