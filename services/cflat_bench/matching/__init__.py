"""How well and how quickly traces are matched."""
