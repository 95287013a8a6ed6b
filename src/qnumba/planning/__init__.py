"""From measurements to a plan. These call the public solvers, and nothing calls them."""
