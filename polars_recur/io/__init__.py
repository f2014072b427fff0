"""Tables in: files, other libraries' frames, and other shapes."""
