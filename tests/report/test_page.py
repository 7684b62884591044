from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.figure import Figure

from tpm_sim.report import page
from tpm_sim.report.drawing import as_svg

NAMES = ["<script>alert(1)</script>", r"$5 to $\nonsense 10", 'Ōtāhuhu & "Sons" id="x"', "電力"]
TEMPLATE = """{% extends "base.html" %}{% from "parts.html" import section, facts, chart, table %}
{% block title %}{{ name }}{% endblock %}
{% block content %}{% call section(name) %}
{{ facts([(name, name, name)]) }}{{ chart(svg, name) }}{{ table(frame, {"Charge": dollars}, name, total=true) }}
{% endcall %}{% endblock %}"""


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append((self.lasttag, data))


@as_svg
def bars(names):
    figure = Figure()
    figure.subplots().barh(names, range(len(names)))
    return figure


@pytest.fixture(scope="module")
def html():
    frame = pd.DataFrame({"Customer": NAMES, "Charge": [1234567.8, -5, None, 0]})
    return page._environment().from_string(TEMPLATE).render(name=NAMES[0], svg=bars(NAMES), frame=frame)


def test_users_text_is_shown_as_typed_in_tables_and_figures(html):
    parsed = Parsed(html)
    assert {(tag, name) for tag in ("td", "text") for name in NAMES} <= set(parsed.texts)
    assert [tag for tag, _ in parsed.tags].count("script") == 1


def test_a_page_refers_to_nothing_outside_itself(html):
    targets = [value for _, attrs in Parsed(html).tags for key, value in attrs.items() if key in ("href", "src")]
    assert "data:," in targets
    assert all(target.startswith(("#", "data:")) for target in targets)
    assert "://" not in html


def test_numbers_carry_the_value_they_sort_by(html):
    assert [attrs["data-value"] for _, attrs in Parsed(html).tags if "data-value" in attrs] == [
        "1234567.8",
        "-5.0",
        "0.0",
    ]


def test_a_figure_is_the_same_every_time_and_survives_control_characters():
    assert bars(["a\x07b"]) == bars(["a\x07b"])
    assert ">a b<" in bars(["a\x07b"])


def test_formats():
    assert page.dollars(-1234567.8) == "\N{MINUS SIGN}$1,234,568"
    assert page.dollars(-0.2) == "$0"
    assert page.millions(122_940_000) == "$122.9m"
    assert page.percent(0.1658) == "16.58%"
    assert page.number(float("nan")) == page.percent(None) == "\N{EN DASH}"
