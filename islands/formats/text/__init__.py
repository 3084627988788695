"""From bytes to text, numbers and names, as people save and type them."""
