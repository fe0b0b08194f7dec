"""The HTML report: its options, a module for each group of sections, and the page."""
