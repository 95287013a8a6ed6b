"""What every subject needs: checks, labels, batches, threads and progress, limits and tables."""
