"""Reading what services tell their operator."""

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families


class Scrape:
    def __init__(self, text):
        self.text, self.families = text, list(text_string_to_metric_families(text))
        self.samples = [sample for family in self.families for sample in family.samples]

    @classmethod
    def of(cls, collector):
        return cls(generate_latest(collector).decode())

    def values(self, name, **labels):
        return [
            each.value
            for each in self.samples
            if each.name == name and labels.items() <= each.labels.items()
        ]

    def total(self, name, **labels):
        return sum(self.values(name, **labels))
