"""Queueing networks. The public functions are exported by ``qnumba`` itself."""
