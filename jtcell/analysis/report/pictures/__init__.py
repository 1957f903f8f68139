"""The report's figures: what each shows, and how they are drawn."""
