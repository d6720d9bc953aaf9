"""The lasso, group lasso and ridge window methods."""
