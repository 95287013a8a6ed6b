"""The kernels of single queues."""
