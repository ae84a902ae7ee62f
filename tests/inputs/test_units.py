import pytest
from hypothesis import given
from hypothesis import strategies as st

from phloop.inputs.errors import InputError
from phloop.inputs.units import FLOW, MOLARITY, TIME, VOLUME, parse_ph_range, parse_temperature, rounded


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        (VOLUME, "2.5 L", 2.5),
        (VOLUME, "2,5l", 2.5),
        (VOLUME, "0,125 L", 0.125),
        (VOLUME, "2.5e3 ml", 2.5),
        (VOLUME, "1 m3", 1000),
        (VOLUME, "1\u00a0m³", 1000),
        (VOLUME, "250 µL", 250e-6),
        (VOLUME, "1 gal", 231 * 0.254**3),
        (FLOW, "600 mL/min", 0.01),
        (FLOW, "36 L / h", 0.01),
        (FLOW, "3.6 m3/h", 1),
        (FLOW, "3600 gph", 231 * 0.254**3),
        (VOLUME, "128 fl. oz.", 231 * 0.254**3),
        (VOLUME, "1 1/2 US gallons", 1.5 * 231 * 0.254**3),
        (VOLUME, "15k gal", 15000 * 231 * 0.254**3),
        (VOLUME, "3 tsp", 231 * 0.254**3 / 256),
        (VOLUME, "50 000 litres", 50000),
        (FLOW, "600 ml per minute", 0.01),
        (FLOW, "86.4 cubic meters a day", 1),
        (FLOW, "2 bubbles/s", 2e-4),
        (TIME, "1h30m", 5400),
        (TIME, "1 min 30 s", 90),
        (TIME, "1e2 s", 100),
        (TIME, "100ms", 0.1),
        (TIME, "1.5 h", 5400),
        (MOLARITY, "4mM", 0.004),
        (MOLARITY, ".1 mol/L", 0.1),
    ],
)
def test_spellings(dimension, text, value):
    assert dimension.parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("dimension", "text", "cause"),
    [
        (VOLUME, 2.5, "needs a unit"),
        (VOLUME, "2.5", "needs a unit"),
        (VOLUME, "1,000 L", "ambiguous"),
        (VOLUME, "1,000.5 L", "thousands"),
        (VOLUME, "nan L", "not a number"),
        (VOLUME, "1e999 L", "finite"),
        (VOLUME, "1e308 m3", "too large"),
        (VOLUME, "2 kg", "not a unit of volume"),
        (MOLARITY, "4 mm", "not a unit of concentration"),
        (MOLARITY, "4 m", "not a unit of concentration"),
    ],
)
def test_refusals_name_the_cause(dimension, text, cause):
    with pytest.raises(InputError, match=cause):
        dimension.parse(text)


@given(st.floats(0, 1e12), st.sampled_from(["", " "]))
def test_any_float_survives_being_written(value, space):
    assert VOLUME.parse(f"{value!r}{space}L") == value


@given(st.text("0123456789.,e+- Lml/inf", max_size=10))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    try:
        value = VOLUME.parse(text)
    except InputError:
        return
    assert abs(value) < float("inf")


@pytest.mark.parametrize("text", ["25 C", "25°C", "77 F", "298.15 K", "25 degC", "77 degrees Fahrenheit"])
def test_temperatures_become_celsius(text):
    assert parse_temperature(text) == pytest.approx(25)


@pytest.mark.parametrize("text", ["5.8-6.2", "pH 5,8 \u2013 6,2", "6.2 to 5.8", "pH5.8-pH6.2", "6 ± 0.2", "6+/-.2"])
def test_a_range_of_ph_is_a_middle_and_a_band(text):
    assert parse_ph_range(text) == (6.0, 0.2)


def test_only_a_grouped_number_is_told_about_separators():
    assert parse_ph_range("pH 6") == parse_ph_range("6 pH") == (6.0, 0.0)
    with pytest.raises(InputError, match=r"'six' is not a number$"):
        parse_ph_range("six")


@pytest.mark.parametrize(("value", "text"), [(16666.7, "16700"), (999.6, "1000"), (0.012345, "0.0123"), (0.0, "0")])
def test_a_large_flow_is_shown_without_an_exponent(value, text):
    assert rounded(value) == text
