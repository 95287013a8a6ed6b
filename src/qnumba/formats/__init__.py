"""Model files. ``qnumba`` itself exports the readers."""
