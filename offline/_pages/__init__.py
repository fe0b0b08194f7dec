"""What the report and the page of an evaluation are made of, and their one template."""
