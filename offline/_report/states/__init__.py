"""The report's section on switching states, with a card for each."""
