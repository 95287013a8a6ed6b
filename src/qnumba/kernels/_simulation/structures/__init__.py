"""The data structures of the simulator: lists, heaps, the event queue and histograms."""
