"""Tables for a paper: fits laid out as text, and that text in each format."""
