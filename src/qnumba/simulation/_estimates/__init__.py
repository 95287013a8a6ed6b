"""Turn the replications of a run into estimates with 95% margins."""
