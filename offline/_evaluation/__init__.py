"""`evaluate`: scores a detector or a protocol against a user's labels, and learns from them."""
