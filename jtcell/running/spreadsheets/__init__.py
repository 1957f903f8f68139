"""Read CSV files as spreadsheets save them: any separator, decimal commas, titles and blank rows."""
