"""The genetic algorithm of Savić, Tošić, Marić and Kratica (2008)."""
