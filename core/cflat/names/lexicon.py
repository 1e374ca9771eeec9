"""The words that street names are commonly made of, and how they are shortened. All are folded."""

from functools import lru_cache

# Each line has the full words, and after the colon what any of them may be shortened to.
_STREET_TYPES = """
    street: st str | road: rd | avenue: ave av | boulevard: blvd bd boul | drive: dr | lane: ln
    court: ct | place: pl | square: sq | terrace: ter terr | highway: hwy | parkway: pkwy
    expressway: expy | freeway: fwy | turnpike: tpke | circle: cir | crescent: cres | close: cl
    way: wy | alley: aly | plaza: plz pza pl | trail: trl | route: rt rte | gardens: gdns
    via: v | viale: vle v | corso: cso c | piazza: pza pzza p | piazzale: ple pzle p | largo: lgo l
    vicolo: vlo vic | strada: str | piazzetta: ptta | alzaia: | ripa: | bastioni: | galleria: gall
    strasse strase: str | platz: pl | gasse: g | weg: | allee: all | ring: | straat: str | laan: ln
    plein: pl | rue: r | chemin: ch | impasse: imp | quai: | cours: crs | faubourg: fbg
    calle: c cl | avenida: av avda ave | paseo: pso | carretera: ctra | carrer: c | camino: cno
    rua: r | travessa: tv trav | praca: pc pca pr | estrada: estr | alameda: al | rodovia: rod
    ulica ulice: ul | aleja: al | plac: pl | namesti: nam | utca: u | gata gatan gate: gt
    caddesi: cd cad | sokak sokagi: sk sok | bulvari: blv | jalan: jl jln | οδοσ: οδ
    λεωφοροσ: λεωφ | улица: ул | вулиця: вул | проспект: пр просп пркт | переулок: пер
    площадь: пл | набережная: наб | шоссе: ш | бульвар: бул | شارع: | רחוב: רח
    ถนน: | ซอย:
"""
_OTHER_WORDS = """
    north: n | south: s | east: e | west: w | northeast: ne | northwest: nw | southeast: se
    southwest: sw | saint sankt sint: st | sainte: ste | san sant santo santa sao: s | santa: sta
    santo: sto | santi santissima: ss | mount: mt | fort: ft | bridge: br | junior: jr
    doctor doktor doutor dottor docteur: dr dott | professor professeur professore: prof
    general generale: gen gal | fratelli: flli | dom dona don: d | engenheiro: eng | porta: pta
    station: stn | hauptbahnhof: hbf | bahnhof: bf bhf | center centre: ctr
    first: 1 | second: 2 | third: 3 | fourth: 4 | fifth: 5 | sixth: 6 | seventh: 7 | eighth: 8
    ninth: 9 | tenth: 10 | eleventh: 11 | twelfth: 12
"""
# Of a word that holds the type of its street, like Hauptstr.
_ENDINGS = {"str": ("strasse", "straat"), "pl": ("platz", "plein")}
_ROMAN_UNITS = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")


def _entries(table: str) -> list[tuple[list[str], list[str]]]:
    entries = (each.partition(":") for each in table.strip().replace("\n", "|").split("|"))
    return [(full.split(), short.split()) for full, _, short in entries]


def _full_forms() -> dict[str, set[str]]:
    forms: dict[str, set[str]] = {}
    for full, short in _entries(_STREET_TYPES) + _entries(_OTHER_WORDS):
        for each in short:
            forms.setdefault(each, set()).update(full)
    for numeral, number in ROMAN_NUMERALS.items():
        forms.setdefault(numeral, set()).add(str(number))
    return forms


ROMAN_NUMERALS = {"x" * (n // 10) + _ROMAN_UNITS[n % 10]: n for n in range(1, 40)}
STREET_TYPES = frozenset(
    word for full, short in _entries(_STREET_TYPES) for word in full + short if len(word) > 1
)
PARTICLES = frozenset(
    """the of di d del dell della delle dello dei degli da dal dalla al all alla ai il lo la le l
    de des du les do dos das los las el der den dem am an im zum zur van het privata""".split()  # noqa: SIM905
)
HOUSE_PREFIXES = frozenset(("n", "no", "nr", "num", "д", "дом"))
HOUSE_SUFFIXES = frozenset(("bis", "ter", "quater", "rosso"))
FLAT_WORDS = frozenset(("apt", "apartment", "flat", "unit", "suite", "floor", "scala", "interno"))
STATION_WORDS = frozenset(
    ("station", "stazione", "bahnhof", "gare", "estacion", "estacao", "metro", "станция", "вокзал")
)
# Categories of places
STATIONS = frozenset(("station", "halt", "aerodrome", "bus_station", "ferry_terminal"))
NAMED_AFTER_OTHERS = frozenset(
    (
        "bus_stop",
        "tram_stop",
        "parking",
        "parking_entrance",
        "parking_space",
        "bicycle_parking",
        "bicycle_rental",
        "taxi",
        "toilets",
        "information",
        "shelter",
    )
)
_FULL_FORMS = _full_forms()


@lru_cache(maxsize=4096)
def readings(word: str) -> frozenset[str]:
    """Return a word and all that it may be short for."""
    compounds = (
        word.removesuffix(short) + full
        for short, endings in _ENDINGS.items()
        if word.endswith(short)
        for full in endings
    )
    return frozenset((word, *_FULL_FORMS.get(word, ()), *compounds))
