"""Events, series and cells of time, which every method shares."""
