"""The steps that each mechanism, such as patience or pools, adds to the event loop."""
