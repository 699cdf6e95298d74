"""Running a whole scenario: batches on threads, the dataset, and its netCDF archive."""
