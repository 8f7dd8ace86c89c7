"""Tables in, checked paths and increments out."""
