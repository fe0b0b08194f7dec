"""Series from tables of named columns, whichever format holds them."""
