"""Find the state probabilities and sojourn times of a chain at given times."""
