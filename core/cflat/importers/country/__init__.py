"""A generated country for benchmarks: cities of many sizes, villages, and motorways between."""

from cflat.importers.country.generate import MIN_NODES, Country, generate_country

__all__ = ["MIN_NODES", "Country", "generate_country"]
