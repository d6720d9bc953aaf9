"""What a cell of a table or a field of a message means: a number, a time, or no signal."""
