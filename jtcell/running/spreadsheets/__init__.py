"""Read and write tables as people save them: CSV files, Excel workbooks and Parquet files."""
