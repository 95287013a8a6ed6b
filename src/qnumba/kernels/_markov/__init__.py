"""The kernels of Markov chains."""
