"""The raw rows of either kind of store, and what a batch must be to join them."""
