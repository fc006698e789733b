"""The cells of a delimited file, a workbook or a Parquet file, before anything is known of their meaning."""
