"""What is done to each sample before any filter: a reference, the body's frame, and angles."""
