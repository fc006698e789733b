"""Delimited text, workbooks and Parquet: finding the table, its times and its values."""
