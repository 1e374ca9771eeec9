"""A maneuver in English."""

from cflat.trips.crossings import Road
from cflat.trips.maneuvers import Maneuver

COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")


def instruction(move: Maneuver, modifier: str, bearing_deg: float, towards: Road, goal: str) -> str:
    """`towards` is the next road that has a name, and `goal` what the leg ends at."""
    name, side = label(move.road), modifier.rpartition(" ")[2]
    is_signed = not name and move.road.is_link and towards.is_named
    beyond = f" towards {label(towards)}" if is_signed else ""
    on, onto, staying = (
        f" {word} {name}" if name else beyond for word in ("on", "onto", "to stay on")
    )
    on_side = "" if side == "straight" else f" on the {side}"
    match move.type:
        case "depart":
            return f"Head {COMPASS[round(bearing_deg / 45) % 8]}{on}"
        case "arrive":
            return f"Arrive at {goal}"
        case "roundabout" if move.exit:
            return f"At the roundabout, take the {_ordinal(move.exit)} exit{onto}"
        case "roundabout":
            return "Enter the roundabout"
        case "exit roundabout":
            return f"Leave the roundabout{onto}"
        case "notification" if move.road.is_ferry:
            return f"Take the ferry {name}".rstrip()
        case "notification":
            return f"Leave the ferry{onto}"
        case "new name":
            return f"Continue{onto}"
        case "fork":
            return f"Keep {side} at the fork{onto}"
        case "merge":
            return f"Merge {side}{onto}"
        case "on ramp":
            return f"Take the ramp{on_side}{onto}"
        case "off ramp":
            return f"Take the exit{on_side}{onto}"
        case "end of road":
            return f"At the end of the road, turn {side}{onto}"
        case _ if modifier == "uturn":
            return f"Make a U-turn{on}"
    verb = "Go straight" if side == "straight" else f"Turn {modifier}"
    verb = f"Bear {side}" if modifier.startswith("slight") else verb
    return verb + (staying if move.type == "continue" else onto)


def label(road: Road) -> str:
    ref = road.ref.replace(";", ", ")
    return f"{road.name} ({ref})" if road.name and ref and ref != road.name else road.name or ref


def _ordinal(number: int) -> str:
    last = 0 if number % 100 in (11, 12, 13) else number % 10
    return f"{number}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(last, 'th') }"
