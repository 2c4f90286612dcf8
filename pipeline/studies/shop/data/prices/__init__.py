"""From the lines of some products to their price lists, regular prices and promotions."""
