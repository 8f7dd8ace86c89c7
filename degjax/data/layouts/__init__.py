"""From a table as a laboratory keeps it to one with a row for each reading."""
