"""A book whose policies each have their own terms, beside its floor and its peers."""
