"""Find the cheapest servers for a load, or the largest load for some servers."""
