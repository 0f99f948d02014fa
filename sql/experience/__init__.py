"""From stays to spells, and the sums of what happened in them."""
