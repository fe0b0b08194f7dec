"""Files of labels: tables, and the annotations of recording formats."""
