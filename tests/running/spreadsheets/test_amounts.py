from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtcell import InputError
from tests.running.spreadsheets.test_environment_table import read

FORMS = [  # of a positive and of a negative amount
    ("{}", "({})"),
    ("{}", "{}-"),
    ("${}", "-${}"),
    ("${}", "$-{}"),
    ("${}", "(${})"),
    (" $ {} ", " $ ({})"),
    ("{}\u00a0€", "\u2212{}\u00a0€"),
    ("+£{}", "\u2013£{}"),
    ("R$ {}", "-R$ {}"),
    ("CHF {}", "CHF-{}"),
    ("{} EUR", "({} EUR)"),
    ("kr. {}", "kr. -{}"),
    ("{} zł", "-{} zł"),
]


def prices(folder, *cells, **options):
    return read(folder, "hour;price\n" + "".join(f"1;{cell}\n" for cell in cells), **options).columns["price"]


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=4),
    form=st.sampled_from(FORMS),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
)
def test_amounts_are_read_in_any_currency_sign_and_marks(tmp_path_factory, cents, form, marks):
    digits = (f"{Decimal(abs(each)) / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents)
    cells = [form[each < 0].format(text) for each, text in zip(cents, digits, strict=True)]
    assert prices(tmp_path_factory.mktemp("table"), *cells).tolist() == [each / 100 for each in cents]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$2.10", "3.5", "(4.9)", " $ -  "], [2.1, 3.5, -4.9, 0]),
        (["1,1%", "-12 %", "(5%)", "0"], [0.011, -0.12, -0.05, 0]),
        (["1.036 €", "0,5 €"], [1036, 0.5]),
    ],
)
def test_a_column_may_mix_forms_that_agree(tmp_path, cells, expected):
    assert prices(tmp_path, *cells).tolist() == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$2", "3", "4 €"], r"line 4: '4 €' .* is in €, but '\$2' on line 2 is in \$"),
        (["A$2", "US$3"], r"line 3: .* is in US\$"),
        (["12%", "15"], "line 3: '15' .* is a bare number, but '12%' on line 2 is in %"),
        (["$1,036"], "line 2: .* decimals or thousands"),
        (["1e999%"], "line 2: .* too large"),
    ],
)
def test_amounts_that_may_mean_two_things_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        prices(tmp_path, *cells)


@pytest.mark.parametrize(
    "cell",
    [
        "(-4)",
        "-(4)",
        "(4",
        "-4-",
        "4 (2)",
        "3-4",
        "2€50",
        "$2k",
        "2 M$",
        "50¢",
        "$5%",
        "$2 €",
        "12 KWH",
        "$",
        "-",
    ],
)
def test_what_only_resembles_an_amount_is_no_number(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2: .* is not a number"):
        prices(tmp_path, cell)


def test_amounts_that_nothing_reads_are_carried_as_they_stand(tmp_path):
    table = read(tmp_path, "price,fee,source,note\n$1,25%,(1),a\n$5,25%,(2),b\n$9,50%,(3),")
    assert table.texts[:3] == [["1", "5", "9"], ["25%", "25%", "50%"], ["(1)", "(2)", "(3)"]]
