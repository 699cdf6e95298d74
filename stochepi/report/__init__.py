"""An archive for other readers: as one web page, and as a tidy table."""
