"""Series among named arrays, whichever container holds them."""
