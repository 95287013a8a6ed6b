"""The kernels of queueing networks, a file for each method."""
