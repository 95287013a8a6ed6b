"""Look at a finished run for reasons to distrust its estimates."""
