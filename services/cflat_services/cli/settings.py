"""How `status` and `versions` show what a network was imported with."""

from typing import Any

from cflat.store.manifest import CAR, Manifest


def settings_facts(manifest: Manifest) -> dict[str, Any]:
    """Leave out what is only kept for another kind of network, or was not recorded."""
    facts = manifest.network.model_dump(include={"timezone", "speeds"})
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
    return facts


def settings_in_words(facts: dict[str, Any]) -> str:
    speeds = " + ".join(facts["speed_sources"] or [facts["speeds"].replace("_", "-")])
    named = {"profile": facts["profile"], "nodes": facts["nodes_file"], "speeds": speeds}
    return ", ".join([*(f"{key} {each}" for key, each in named.items() if each), facts["timezone"]])
