"""The names of the rows in the arrays that the kernels of single queues read and fill in."""

# The arguments of ``mmc``, as the first rows of a table, or as the columns of a day's periods.
# ARRIVAL and SERVICE are rates, and PATIENCE is a mean time.
ARRIVAL, SERVICE, SERVERS, CAPACITY, SOURCES, PATIENCE = range(6)
QUEUE_ROWS = 6  # The number of those rows
INTERVAL = 6  # A day's periods have one more column, which is their length.
PERIOD_COLUMNS = 7

# The measures, in the order of the fields of a StationResult. LENGTH is the mean number of jobs
# present, WAIT is the mean wait, and WAITING is the probability of waiting.
UTILIZATION, RESPONSE, LENGTH, THROUGHPUT, WAIT, IDLE, WAITING, LOSS, ABANDON = range(9)
FIELDS = 9  # The number of measures
