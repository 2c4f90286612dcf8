"""What developers and makers choose, and the experiments on prices and platforms."""
