"""The part of a table of reported cases that Fig. 9 shows. fepi ships no case counts."""

import re
import unicodedata

import pandas as pd

from fepi.errors import InputError

HOW_TO_GET_CASES = """\
Fig. 9 needs a file of reported cases, and fepi ships none. At the top of this notebook, either
- set cases_file to the WHO's daily table (WHO-COVID-19-global-daily-data.csv, from data.who.int) or to
  Johns Hopkins University's time_series_covid19_confirmed_global.csv, or
- set download = True, which fetches the second of these once and keeps it in your cache folder."""

# The 54 states, with a slash between the names that the WHO and Johns Hopkins University give to one.
_COUNTRIES = """
Algeria, Angola, Benin, Botswana, Burkina Faso, Burundi, Cabo Verde, Cameroon, Central African Republic, Chad,
Comoros, Congo/Congo (Brazzaville), Democratic Republic of the Congo/Congo (Kinshasa), Côte d'Ivoire,
Djibouti, Egypt, Equatorial Guinea, Eritrea, Eswatini, Ethiopia, Gabon, Gambia, Ghana, Guinea, Guinea-Bissau,
Kenya, Lesotho, Liberia, Libya, Madagascar, Malawi, Mali, Mauritania, Mauritius, Morocco, Mozambique, Namibia,
Niger, Nigeria, Rwanda, Sao Tome and Principe, Senegal, Seychelles, Sierra Leone, Somalia, South Africa,
South Sudan, Sudan, Tanzania/United Republic of Tanzania, Togo, Tunisia, Uganda, Zambia, Zimbabwe
"""


def in_africa(cases: pd.DataFrame) -> pd.DataFrame:
    """The African countries, from January 2020 to May 2022, of a table that `fepi.read_cases` gave."""
    known = set(map(_letters, re.split("[,/]", _COUNTRIES)))
    chosen = cases.loc[:, [_letters(str(region)) in known for region in cases.columns]]
    dated = isinstance(cases.index, pd.DatetimeIndex)
    if not dated or (chosen := chosen.loc["2020-01":"2022-05"]).empty:  # type: ignore[misc]
        raise InputError(
            "The file has no cases of an African country between January 2020 and May 2022, which is what "
            "Fig. 9 shows. Give the WHO's or Johns Hopkins University's table of COVID-19 cases."
        )
    return chosen


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name).lower())
