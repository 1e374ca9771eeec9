"""How `status` and `versions` show what a network was imported with."""

from datetime import UTC, datetime
from typing import Any

from cflat.store.manifest import CAR, Learned, Manifest


def settings_facts(manifest: Manifest) -> dict[str, Any]:
    """Leave out what is only kept for another kind of network, or was not recorded."""
    facts = manifest.network.model_dump(include={"timezone", "other_timezones", "speeds"})
    facts["vehicles"] = manifest.names
    facts |= dict.fromkeys(("profile", "speed_sources", "nodes_file"))
    if settings := manifest.settings:
        sources = [each for each in settings.speeds if settings.is_map or each != "modelled"]
        facts["speed_sources"] = [each if isinstance(each, str) else each.name for each in sources]
        if settings.is_map:
            profiles = (each if isinstance(each, str) else each.name for each in settings.profiles)
            facts["profile"] = " + ".join(profiles) or CAR
        elif settings.nodes:
            facts["nodes_file"] = settings.nodes.name
    return facts | {"learned": manifest.learned and learned_facts(manifest.learned)}


def learned_facts(learned: Learned) -> dict[str, Any]:
    until = datetime.fromtimestamp(learned.as_of_s, UTC).date().isoformat()
    return {"fixes": learned.fixes, "until": until, "coverage": round(learned.coverage, 4)}


def learned_in_words(facts: dict[str, Any]) -> str:
    return "{fixes:,} fixes up to {until}, on {coverage:.1%} of the roads".format(**facts)


def settings_in_words(facts: dict[str, Any]) -> str:
    sources = facts["speed_sources"] and facts["speed_sources"] + ["learned"] * bool(
        facts["learned"]
    )
    speeds = " + ".join(sources or [facts["speeds"].replace("_", "-")])
    named = {"profile": facts["profile"], "nodes": facts["nodes_file"], "speeds": speeds}
    return ", ".join(
        [*(f"{key} {each}" for key, each in named.items() if each), zones_in_words(facts)]
    )


def zones_in_words(facts: dict[str, Any]) -> str:
    return " + ".join([facts["timezone"], *facts.get("other_timezones", ())])
