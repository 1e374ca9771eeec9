"""How far a typed name is from one on the map.

Both are first folded to words without case, accents or punctuation. Their `mismatch` is counted in
slips: a letter that is added, dropped, replaced, or swapped with the next. What people do on
purpose, like shortening a word or leaving one out, counts for a fraction of a slip.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from rapidfuzz.distance import OSA

from cflat.names.lexicon import PARTICLES, ROMAN_NUMERALS, STREET_TYPES, readings

Words = tuple[str, ...]

# What each difference adds to a mismatch
RESPELLED = 0.01  # an abbreviation, or a space more or less
REORDERED = 0.1
MINOR_WORD = 0.1  # the type of street or a particle is left out
INITIAL = 0.15
MAJOR_WORD = 0.3  # any other word is left out
UNFINISHED = 0.4
SLIP = 1.0
MAPS_INITIAL = 1.05  # it says little for a typed word that the map has only its first letter
STRAY_WORD = 2.0  # a typed word that the name lacks

SAME = 0.09  # up to this mismatch, it is the name itself
LIKELY = 1.95  # and up to this it may be taken for it: one slip, and some words left out
CLEAR_LEAD = 0.75  # over the next name, without which the choice would be a guess

_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"}  # noqa: RUF001
)
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
# Accents, the optional vowels of Hebrew and Arabic, and what is invisible. The marks of other
# scripts are letters in their own right.
_IGNORED = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0640\u064b-\u065f\u0670\u00ad\u200b-\u200f\ufeff]"
)
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|er|eme)\b")
_CONTRACTION = re.compile(r"\b([cflpv])\.(so|lli|go|z?za|z?le|t?ta|lo)\b")  # C.so, P.zza
_POSSESSIVE = re.compile("['\u2019]s\\b")
_THAI_STREET_TYPES = re.compile("ถนน|ซอย")  # which no space follows
_IDEOGRAPHS = "\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff"  # written without spaces
_VOWEL_SIGNS = "\u0900-\u0963\u0970-\u0eff\u0f71-\u0fbc\u102b-\u103e\u17b4-\u17d3"
_WORD = re.compile(rf"\d+|(?=\w)[{_IDEOGRAPHS}]|(?:(?![\d_{_IDEOGRAPHS}])[\w{_VOWEL_SIGNS}])+")


def fold(text: str) -> Words:
    """Return the words of a name, like `("cso", "22", "marzo")` for `C.so 22 Marzo`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.replace("º", " ").replace("ª", " ")).casefold()
        text = unicodedata.normalize("NFC", _IGNORED.sub("", text)).translate(_LETTERS)
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), text)
        text = _THAI_STREET_TYPES.sub(r" \g<0> ", text)
    text = _POSSESSIVE.sub("s", _CONTRACTION.sub(r"\1\2", _ORDINAL.sub("", text.lower())))
    return tuple(_WORD.findall(text))


def spellings(name: str) -> list[Words]:
    """Return the ways to type a name of the map: `Mühlweg` is `muhlweg` or `muehlweg`."""
    if name.isascii():
        return [words] if (words := fold(name)) else []
    spelled_out = unicodedata.normalize("NFC", name).lower().translate(_UMLAUTS)
    forms = name, spelled_out, name.replace("ß", "s")  # by which a slip at the ß is only one
    return [words for words in dict.fromkeys(map(fold, forms)) if words]


def mismatch(typed: Words, name: Words, is_unfinished: bool = False) -> float:
    """Return 0 for the same words, and infinity for unrelated ones.

    With `is_unfinished`, the last typed word may be the beginning of one.
    """
    if typed == name:
        return 0.0 if typed else math.inf
    return min(_as_a_whole(typed, name), _word_by_word(typed, name, is_unfinished))


def lacks_only_given_names(typed: Words, name: Words) -> bool:
    """Everyone says Via Verdi for Via Giuseppe Verdi, but Shell Road is not Shell Bark Road."""
    return name[0] in STREET_TYPES and name[-1] in typed


def allowed_slips(letters: int) -> int:
    return 0 if letters < 4 else 1 if letters < 8 else 2


def is_minor(word: str) -> bool:
    return word in STREET_TYPES or word in PARTICLES


def omission_cost(word: str) -> float:
    return MINOR_WORD if is_minor(word) else MAJOR_WORD


def _as_a_whole(typed: Words, name: Words) -> float:
    """Compare without the spaces, where a slip may well be."""
    one, other = "".join(typed), "".join(name)
    allowed = allowed_slips(max(len(one), len(other)))
    slips = OSA.distance(one, other, score_cutoff=allowed)
    if slips > allowed:
        return math.inf
    if _differ_in_number(typed, name):
        return (slips + 2) * SLIP
    return slips * SLIP + RESPELLED * (len(typed) != len(name) or not slips)


def _differ_in_number(typed: Words, name: Words) -> bool:
    """5th Avenue is no slip for 6th Avenue, nor Avenue A for Avenue B, nor Pio X for Pio XI."""
    if [*filter(str.isdigit, typed)] != [*filter(str.isdigit, name)]:
        return True
    return len(typed) == len(name) and any(
        one != other and _is_label(one) and _is_label(other)
        for one, other in zip(typed, name, strict=True)
    )


def _is_label(word: str) -> bool:
    return len(word) == 1 or word in ROMAN_NUMERALS


def _word_by_word(typed: Words, name: Words, is_unfinished: bool) -> float:
    """Pair the words off, the most alike first, and count those that are left over."""
    typed, name = _with_compounds(typed, name), _with_compounds(name, typed)
    last_typed, last_named = len(typed) - 1, len(name) - 1
    pairs = sorted(
        (cost, at, to)
        for at, word in enumerate(typed)
        for to, other in enumerate(name)
        if (
            cost := _word_mismatch(
                word, other, is_unfinished and at == last_typed, at < last_typed and to < last_named
            )
        )
        < math.inf
    )
    total, partner = RESPELLED, dict[int, int]()
    for cost, at, to in pairs:
        if at not in partner and to not in partner.values():
            total, partner[at] = total + cost, to
    strays = [word for at, word in enumerate(typed) if at not in partner]
    missing = [word for to, word in enumerate(name) if to not in partner.values()]
    shared = sum(len(typed[at]) for at, to in partner.items() if not is_minor(name[to]))
    if not partner or (strays and shared <= sum(len(w) for w in strays if not is_minor(w))):
        return math.inf
    order = [partner[at] for at in sorted(partner)]
    total += REORDERED * (order != sorted(order))
    if not (shared or is_unfinished or PARTICLES.issuperset(missing)):
        total += STRAY_WORD  # "Via" names no street, nor "Corso" the Galleria del Corso
    total += sum(MAJOR_WORD if word in PARTICLES else STRAY_WORD for word in strays)
    if _lacks_number(typed, name) and not is_unfinished:
        total += STRAY_WORD
    return total + sum(map(omission_cost, missing))


def _lacks_number(typed: Words, name: Words) -> bool:
    """A numbered road is nothing without its number."""
    return name[-1].isdigit() and not any(map(str.isdigit, typed))


def _with_compounds(words: Words, others: Words) -> Words:
    """Join two words that the other name has as one, like `haupt str` beside `hauptstrasse`."""
    for at in range(len(words) - 1):
        for other in others:
            if other.startswith(words[at]) and other != words[at] and not other.isdigit():
                joined = words[at] + words[at + 1]
                if not readings(joined).isdisjoint(readings(other)):
                    return _with_compounds((*words[:at], joined, *words[at + 2 :]), others)
    return words


@lru_cache(maxsize=8192)
def _word_mismatch(typed: str, word: str, is_unfinished: bool, may_be_initial: bool) -> float:
    if typed == word:
        return 0.0
    if typed in readings(word) or word in readings(typed):
        return RESPELLED
    if typed.isdigit() or word.isdigit():
        return math.inf
    if may_be_initial and typed[0] == word[0] and 1 in (len(typed), len(word)):
        return INITIAL if len(typed) == 1 else MAPS_INITIAL
    if is_unfinished and word.startswith(typed):
        return UNFINISHED + MAJOR_WORD * (1 - len(typed) / len(word))
    if _is_label(typed) and _is_label(word):
        return math.inf
    allowed = allowed_slips(max(len(typed), len(word)))
    slips = min(OSA.distance(one, other) for one in _long(typed) for other in _long(word))
    return slips * SLIP if slips <= allowed else math.inf


def _long(word: str) -> Iterable[str]:
    """A slip in a compound is forgiven along with its short ending, but none in `st` or `dr`."""
    return readings(word) if len(word) > 5 else (word,)
