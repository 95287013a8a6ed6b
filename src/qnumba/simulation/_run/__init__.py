"""Plan a run of a network, and carry out its replications."""
