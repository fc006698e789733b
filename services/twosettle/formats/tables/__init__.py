"""CSV, TSV and XLSX: finding the table, its times and its values."""
