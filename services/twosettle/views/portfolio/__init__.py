"""What people see of a portfolio: its trades, its position, its explanations and the grid's bill."""
