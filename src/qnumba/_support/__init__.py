"""What every subject needs: checks, batches, threads and progress, limits and tables."""
