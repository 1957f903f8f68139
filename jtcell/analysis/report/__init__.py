"""A sweep's report: one HTML page, with its tables and figures as files too."""
