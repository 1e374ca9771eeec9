"""Files of GPS fixes: tables in text or Parquet, and GPX. Each is read a block at a time."""
