"""Cut a log into periods, and cover the periods with shifts."""
