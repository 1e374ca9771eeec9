import hashlib
import math
from itertools import product
from string import ascii_lowercase

import pytest

from cflat.names.lexicon import readings
from cflat.names.spelling import LIKELY, SAME, fold, mismatch, spellings
from tests.support.spelling import closest


def apart(text: str, name: str) -> float:
    return next((cost for cost, _ in closest(text, [name])), math.inf)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("CORSO buenos  aires", "Corso Buenos Aires"),
        ("C.so Buenos Aires", "Corso Buenos Aires"),
        ("p.zza s. babila", "Piazza San Babila"),
        ("via 25 aprile", "Via XXV Aprile"),
        ("praca da republica", "Praça da República"),
        ("Hauptstr.", "Hauptstraße"),
        ("Haupt Str", "Hauptstraße"),
        ("Rohrbacherstr", "Rohrbacher Straße"),
        ("Muehlweg", "Mühlweg"),
        ("Muhlweg", "Mu\u0308hlweg"),
        ("E 14 St", "East 14th Street"),
        ("Fifth Avenue", "5th Ave"),
        ("st marks pl", "Saint Mark's Place"),
        ("a4", "A 4"),
        ("lodzka", "Łódzka"),
        ("ул. Ленина", "улица Ленина"),
        ("οδος ερμου".upper(), "Οδός Ερμού"),
        ("شارع 26", "شَارع ٢٦"),
        ("中山 路", "中山路"),
    ],
)
def test_a_name_is_the_same_however_it_is_written(text, name):
    assert apart(text, name) <= SAME


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Buenos Aires", "Corso Buenos Aires"),
        ("Via G. Verdi", "Via Giuseppe Verdi"),
        ("Via Verdi", "Via Giuseppe Verdi"),
        ("Vai Roma", "Via Roma"),
        ("ViaxRoma", "Via Roma"),
        ("Bunos Aires", "Corso Buenos Aires"),
        ("สุขุมวิท", "ถนนสุขุมวิท"),
        ("Hauptstraxe", "Hauptstraße"),
        ("Huaptstr", "Hauptstraße"),
        ("Ленина улица", "улица Ленина"),
    ],
)
def test_a_slip_and_words_left_out_are_forgiven(text, name):
    assert SAME < apart(text, name) <= LIKELY


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("5th Avenue", "6th Avenue"),
        ("Avenue A", "Avenue B"),
        ("West 14th Street", "East 14th Street"),
        ("Via Pio X", "Via Pio XI"),
        ("SS35", "SS36"),
        ("Estrada Nacional", "Estrada Nacional 319"),
        ("A 1 4", "A14"),
        ("Viale Roma", "Via Roma"),
        ("Main Road", "Main Street"),
        ("Via", "Via Roma"),
        ("Corso", "Galleria del Corso"),
        ("中山路", "中川路"),
        ("", "Via Roma"),
    ],
)
def test_another_street_is_not_taken_for_a_slip(text, name):
    assert apart(text, name) > LIKELY


def test_vowel_signs_stay_in_their_word():
    assert fold("महात्मा गांधी मार्ग") == ("महात्मा", "गांधी", "मार्ग")


def test_only_the_last_word_may_be_unfinished():
    name = fold("Corso Buenos Aires")
    assert mismatch(fold("corso bue"), name, is_unfinished=True) <= LIKELY
    assert mismatch(fold("corso bue"), name) > LIKELY
    assert mismatch(fold("bue aires"), name, is_unfinished=True) > LIKELY


def test_names_are_indexed_as_the_stores_of_format_6_have_them():
    """A store holds these spellings and readings. To change one takes a new format."""
    names = ["C.so 22º Marzo", "St Mark's 5th", "Große Mühl-Straße", "улица", "中山路", "ถนนสุขุมวิท"]
    # Unicode has had these blocks complete for decades, so Python's version does not matter.
    blocks = (0x20, 0x250), (0x300, 0x370), (0x391, 0x3CF), (0x400, 0x500), (0x621, 0x66A)
    names += [f"a{chr(code)}b" for block in blocks for code in range(*block)]
    words = ["".join(each) for size in (1, 2, 3) for each in product(ascii_lowercase, repeat=size)]
    words += ["hauptstr", "marktpl", "blvd", "xxiv", "ул"]
    indexed = [*map(spellings, names), *(sorted(readings(word)) for word in words)]
    assert hashlib.sha256(ascii(indexed).encode()).hexdigest()[:16] == "50bb0e9d8b662ac3"
