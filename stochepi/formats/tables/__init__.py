"""Arrays, series and labels from CSV files, workbooks, and pandas or xarray objects."""
