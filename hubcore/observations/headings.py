"""What the words of a heading say about its column."""

import re

from hubcore.hub.config.roles import PLACE_NAMES, PLACE_WORDS
from hubcore.tables.sheet import name_key

# For each part that a column can play, the headings that need no further evidence, the best first.
USUAL_NAMES = {
    "date": (
        *("target_end_date", "date", "target_date", "time_value"),
        *("week_end", "week_ending", "day", "week"),
    ),
    "location": PLACE_NAMES,
    "value": ("observation", "value", "count"),
    "as_of": ("as_of", "issue", "version", "vintage"),
    "year": ("year", "mmwr_year", "season"),
}


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


WEEK = _vocabulary("week wk ew epiweek mmwrweek isoweek yearweek yearwk weeknum kw kalenderwoche meldewoche")
YEAR = _vocabulary("year yr epiyear mmwryear isoyear jahr meldejahr")
SEASON = _vocabulary("season saison")
PLACE = _vocabulary(PLACE_WORDS)
STRATUM = _vocabulary(
    """age agegroup sex gender race ethnicity demographic demographics pathogen disease virus condition
    syndrome diagnosis indicator metric measure variable signal category type level status outcome"""
)
PERSON = _vocabulary("age edad idade alter dob birth sex gender race ethnicity mrn")
POSTAL = _vocabulary("zip zipcode zcta postcode postal postalcode plz cep tract lsoa msoa")
QUANTITY = _vocabulary(
    """admissions admission hospitalizations hospitalisations hospitalized cases deaths visits tests tested
    specimens positive positives positivity patients providers hospitals beds icu census doses outbreaks
    rate incidence percent percentage pct proportion average avg mean cumulative change lower upper
    flu influenza covid rsv ili ari"""
)
COUNT = _vocabulary("n count counts total value freq frequency")
DAY = _vocabulary("d day days")
DELAY = _vocabulary("delay lag")
DELAY_UNITS = DAY | _vocabulary("w wk week weeks")
_EVENT = _vocabulary(
    """onset symptom symptoms event episode reference refdatum erkrankungsdatum dx diagnosis diagnosed test
    specimen sample collection collected admission admit admitted hospitalization hospitalisation death
    died visit occurrence incidence infection illness case sintomas week epiweek"""
)
NOT_OF_AN_EVENT = _vocabulary("birth dob updated update refreshed created published extracted downloaded as")
NEWLY = _vocabulary("new newly increment increments added additional")
SO_FAR = _vocabulary("cumulative cum cumul far")
_REPORT = re.compile(
    r"report|rep$|notif|receiv|receipt|regist|publi[sc]|releas|entry|enter|record|confirm|melde|digita"
)
_VERSION = re.compile(r"asof|issue|version|release|vintage|publish|snapshot")
_PERCENT = _vocabulary("percent percentage pct perc positivity")
_PROPORTION = _vocabulary("proportion prop fraction share")
RATE = _PERCENT | _PROPORTION | _vocabulary("rate incidence per average avg mean median")
_CALENDAR = WEEK | YEAR | SEASON | _vocabulary("month quarter weekday")
_CALENDAR_FILLERS = _vocabulary(
    """mmwr cdc epi epidemiological iso calendar fiscal report reporting surveillance respiratory virus flu
    influenza number num no nr of the and day code morbidity onset event"""
)
_COORDINATE = _vocabulary("lat long lon lng latitude longitude")
_POPULATION = _vocabulary("population pop total estimate size county state")
_CODE = _vocabulary("id fips code mrn ssn phone telephone icd ags nuts ibge geoid accession")
_EVERYONE = _vocabulary("people person patient resident group cause year week other subtype lab provider")
_TOTAL = re.compile(
    r"(?:.* )?(?:(?:sub|grand ?)?totals?|sum|ytd)(?:\W.*)?|overall|statewide|all|both(?: sexes)?"
    r"|0?0\+|combined|gesamt|summe",
    re.I,
)


def words(heading: str) -> frozenset[str]:
    """Return the words and numbers of a heading, in lower case.

    >>> sorted(words("MMWRWeek_2")), sorted(words("% positive"))
    (['2', 'mmwr', 'week'], ['percent', 'positive'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", heading).replace("%", " percent ")
    return frozenset(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def is_calendar(heading: str) -> bool:
    """Tell whether a heading names a period, as "MMWR Year" does and "Cases this week" does not."""
    found = words(heading)
    only_calendar_words = found <= _CALENDAR | _CALENDAR_FILLERS
    return bool(found & _CALENDAR) and (only_calendar_words or ("mmwr" in found and not found & QUANTITY))


def is_personal(heading: str) -> bool:
    """Tell whether the column describes one person: "Age at admission", but not "Cases, age 65+"."""
    found = words(heading)
    counted = found & QUANTITY - {"admission"} or any(word.isdigit() for word in found)
    identifies = "id" in found and bool(found & {"patient", "case", "record", "encounter", "visit"})
    return identifies or (bool(found & PERSON) and not counted and not found & {"group", "category"})


def is_never_observed(heading: str) -> bool:
    """Tell whether numbers under this heading cannot be what is forecast."""
    found = words(heading)
    population = bool(found & {"population", "pop"}) and found <= _POPULATION
    # "ID" alone may be Idaho, and "Long Beach" is a city.
    code = bool(found & _CODE) if len(found) > 1 else bool(found & (_CODE | _COORDINATE) - {"id"})
    return (
        is_calendar(heading)
        or is_personal(heading)
        or is_postal(heading)
        or is_delay(heading)
        or population
        or code
    )


def is_postal(heading: str) -> bool:
    """Tell whether a heading names postal codes, as "Patient ZIP" does and "Cases in ZIP" does not."""
    found = words(heading)
    return (
        bool(found & POSTAL)
        and not found & (QUANTITY - {"census"} | COUNT)
        and not re.search(r"\d{3}", heading)
    )


def is_version(heading: str) -> bool:
    """Tell whether a heading names a version, as "Data as of" and "release_date" do."""
    return bool(_VERSION.search(name_key(heading)))


def is_report(heading: str) -> bool:
    """Tell whether a heading names a report, as "Date reported" and "notification_week" do."""
    return any(map(_REPORT.match, words(heading))) or "reportdate" in name_key(heading)


def is_event(heading: str) -> bool:
    """Tell whether a heading names an event, as "Date of onset" and "specimendate" do."""
    return any(word.removesuffix("date") in _EVENT for word in words(heading))


def is_delay(heading: str) -> bool:
    """Tell whether a heading names a delay, as "Reporting lag in days" does."""
    found = words(heading)
    return bool(found & DELAY) and found <= DELAY | DELAY_UNITS | {"report", "reporting", "in"}


def upper_bound(heading: str, largest: float) -> float | None:
    """Return the most that a percentage or proportion can be; None for any other quantity.

    >>> upper_bound("% of beds", 99.2), upper_bound("Share positive", 0.4), upper_bound("% change", 20)
    (100, 1, None)
    """
    found = words(heading)
    if (
        largest > 100
        or not found & (_PERCENT | _PROPORTION)
        or found & {"change", "growth", "increase", "excess"}
    ):
        return None
    return 1 if largest <= 1 and not found & _PERCENT else 100


def is_total(label: str) -> bool:
    """Tell whether a label names a total, as "2024 subtotal" and "All ages" do and "All Saints" does not."""
    if label[:4].lower() != "all ":
        return bool(_TOTAL.fullmatch(label))
    singular = {
        re.sub(r"ies$", "y", word).removesuffix(end) for word in words(label) for end in ("s", "es", "")
    }
    return bool(singular & (STRATUM | PLACE | QUANTITY | COUNT | _EVERYONE))
