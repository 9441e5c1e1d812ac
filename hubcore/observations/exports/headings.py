"""What the words of a heading say about its column."""

import re


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


WEEK = _vocabulary("week wk ew epiweek mmwrweek isoweek yearweek yearwk weeknum kw kalenderwoche meldewoche")
YEAR = _vocabulary("year yr epiyear mmwryear isoyear jahr meldejahr")
SEASON = _vocabulary("season saison")
PLACE = _vocabulary(
    """location geography geographic geo jurisdiction state county parish borough region province territory
    country district area city town municipality neighborhood fips hsa lhd hospital facility site catchment"""
)
STRATUM = _vocabulary(
    """age agegroup sex gender race ethnicity demographic demographics pathogen disease virus condition
    syndrome diagnosis indicator metric measure variable signal category type level status outcome"""
)
PERSON = _vocabulary("age dob birth sex gender race ethnicity mrn")
POSTAL = _vocabulary("zip zipcode postcode postal")
QUANTITY = _vocabulary(
    """admissions admission hospitalizations hospitalisations hospitalized cases deaths visits tests tested
    specimens positive positives positivity patients providers hospitals beds icu census doses outbreaks
    rate incidence percent percentage pct proportion average avg mean cumulative change lower upper
    flu influenza covid rsv ili ari"""
)
COUNT = _vocabulary("n count counts total value freq frequency")
_CALENDAR = WEEK | YEAR | SEASON | _vocabulary("month quarter weekday")
_CALENDAR_FILLERS = _vocabulary(
    """mmwr cdc epi epidemiological iso calendar fiscal report reporting surveillance respiratory virus flu
    influenza number num no nr of the and day code morbidity onset event"""
)
_IDENTIFIER = _vocabulary("id mrn fips code lat long lon lng latitude longitude")
_POPULATION = _vocabulary("population pop total estimate size county state")
_TOTAL = re.compile(
    r"(?:.* )?(?:(?:sub|grand ?)?totals?|sum|ytd)(?:\W.*)?|overall|statewide|all(?: .*)?|both(?: sexes)?"
    r"|combined|gesamt|summe",
    re.I,
)


def words(heading: str) -> frozenset[str]:
    """
    >>> sorted(words("MMWRWeek_2")), sorted(words("% positive"))
    (['2', 'mmwr', 'week'], ['percent', 'positive'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", heading).replace("%", " percent ")
    return frozenset(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def is_calendar(heading: str) -> bool:
    """True of "MMWR Year" and "Flu season", but not of "Cases this week"."""
    found = words(heading)
    only_calendar_words = found <= _CALENDAR | _CALENDAR_FILLERS
    return bool(found & _CALENDAR) and (only_calendar_words or ("mmwr" in found and not found & QUANTITY))


def is_personal(heading: str) -> bool:
    """Whether the column describes one person: "Age at admission", but not "Cases, age 65+"."""
    found = words(heading)
    counted = found & QUANTITY - {"admission"} or any(word.isdigit() for word in found)
    identifies = "id" in found and bool(found & {"patient", "case", "record", "encounter", "visit"})
    return identifies or (bool(found & PERSON) and not counted and not found & {"group", "category"})


def is_never_observed(heading: str) -> bool:
    """Whether numbers under this heading cannot be what is forecast."""
    found = words(heading)
    population = bool(found & {"population", "pop"}) and found <= _POPULATION
    # "ID" alone may be Idaho, and "Long Beach" is a city.
    code = bool(found & {"id", "fips", "code"}) if len(found) > 1 else bool(found & _IDENTIFIER - {"id"})
    return is_calendar(heading) or is_personal(heading) or population or code


def is_total(label: str) -> bool:
    """True of "Total", "2024 subtotal" and "All ages"."""
    return bool(_TOTAL.fullmatch(label))
