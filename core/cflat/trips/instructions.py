"""A maneuver in English."""

from cflat.trips.crossings import Road, letters
from cflat.trips.maneuvers import Maneuver

COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")


def instruction(move: Maneuver, modifier: str, bearing_deg: float, towards: Road, goal: str) -> str:
    """`towards` is the road that a ramp leads to, and `goal` what the leg ends at."""
    road, side = move.road, modifier.rpartition(" ")[2]
    # At a ramp, a driver looks for the signpost and not for a name.
    name = "" if road.is_link and road.destinations else label(road)
    sign = road.destinations or ("" if name else label(towards))
    on, onto, staying = (
        (f" {word} {name}" if name else "") + (f" towards {sign}" if sign else "")
        for word in ("on", "onto", "to stay on")
    )
    on_side = f" on the {side}" if side in ("left", "right") else ""
    match move.type:
        case "depart":
            return f"Head {COMPASS[round(bearing_deg / 45) % 8]}{on}"
        case "arrive":
            return f"Arrive at {goal}" + (on_side and f",{on_side}")
        case "roundabout" if move.exit:
            return f"At the roundabout, take the {_ordinal(move.exit)} exit{onto}"
        case "roundabout":
            return "Enter the roundabout"
        case "exit roundabout":
            return f"Leave the roundabout{onto}"
        case "notification" if road.is_ferry:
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
            return f"Take {_exit(road.exits)}{on_side}{onto}"
        case "end of road":
            return f"At the end of the road, turn {side}{onto}"
        case _ if modifier == "uturn":
            return f"Make a U-turn{on}"
    verb = "Go straight" if side == "straight" else f"Turn {modifier}"
    verb = f"Bear {side}" if modifier.startswith("slight") else verb
    return verb + (staying if move.type == "continue" else onto)


def label(road: Road) -> str:
    ref = road.ref.replace(";", ", ")
    adds = road.name and letters(ref) not in letters(road.name)
    return f"{road.name} ({ref})" if adds else road.name or ref


def _exit(exits: str) -> str:
    first = exits.partition(";")[0]
    return f"exit {first}" if first[:1].isdigit() else f"the {first} exit" if first else "the exit"


def _ordinal(number: int) -> str:
    last = 0 if number % 100 in (11, 12, 13) else number % 10
    return f"{number}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(last, 'th') }"
