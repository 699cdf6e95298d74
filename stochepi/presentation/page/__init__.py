"""The report: one web page that stands alone."""
