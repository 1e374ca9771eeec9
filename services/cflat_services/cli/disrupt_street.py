"""The options by which `cflat disrupt` closes a street, with no file."""

import json
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, NamedTuple

import typer

from cflat.errors import InputError
from cflat_schemas import Receipt
from cflat_services.cli.departures import dated, parse_departure
from cflat_services.cli.trip_options import parse_stop
from cflat_services.transport.messages import Report, parse_report

MAX_ID_CHARACTERS = 256


def _option(name: str, description: str, metavar: str) -> Any:
    return typer.Option(name, help=description, metavar=metavar, rich_help_panel="Closing a street")


StreetName = Annotated[str | None, _option("--street", "By its name or ref.", "NAME")]
FromStreet = Annotated[str | None, _option("--from", "A street that crosses it.", "NAME")]
ToStreet = Annotated[str | None, _option("--to", "Another.", "NAME")]
Direction = Annotated[
    str | None, _option("--direction", "north, east, south or west; both by default.", "WAY")
]
Near = Annotated[str | None, _option("--near", "Chooses among namesakes.", "LAT,LON")]
StartsAt = Annotated[
    str | None, _option("--starts-at", "Like 'mon 08:30'; now by default.", "TIME")
]
EndsAt = Annotated[str | None, _option("--ends-at", "By default it holds until lifted.", "TIME")]
Description = Annotated[str | None, _option("--description", "Its reason.", "TEXT")]
ClosureId = Annotated[
    str | None,
    _option("--id", "To change or lift it by. By default it is made of the names.", "ID"),
]


class StreetClosure(NamedTuple):
    street: str | None
    from_street: str | None
    to_street: str | None
    direction: str | None
    near: str | None
    starts_at: str | None
    ends_at: str | None
    description: str | None
    id: str | None

    def report(self, today: Callable[[], date], **more: str | None) -> Report:
        direction = self.direction and self.direction.lower().removesuffix("bound")
        where: dict[str, Any] = {"street": self.street, "from": self.from_street}
        where |= {"to": self.to_street, "direction": direction}
        name = self.id or ", ".join(filter(None, where.values()))[:MAX_ID_CHARACTERS]
        if self.near:
            where["near"] = parse_stop("--near", self.near)
        fields: dict[str, Any] = {"id": name, "where": where, "effect": {"type": "closed"}}
        for field, text in ("starts_at", self.starts_at), ("ends_at", self.ends_at):
            try:
                moment = dated(parse_departure(text), today) if text else None
            except ValueError as error:
                fault = str(error).replace("a departure", "a time")
                raise InputError(f"--{field.replace('_', '-')} {text!r} {fault}") from None
            if text and not moment and field == "ends_at":
                raise InputError("--ends-at is now; lift it with `cflat disruptions --lift ID`")
            fields[field] = moment.isoformat() if moment else None
        report = parse_report(
            json.dumps(fields | more | {"description": self.description}).encode()
        )
        if isinstance(report, Receipt):
            assert report.error
            raise InputError(report.error.message)
        return report
