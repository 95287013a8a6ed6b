"""The kernels of the four steps in docs/inversion.md."""
