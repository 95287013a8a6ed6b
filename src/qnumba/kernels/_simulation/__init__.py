"""The simulator: an event loop over records that its caller allocates."""
