"""Single queues. The public functions are exported by ``qnumba`` itself."""
