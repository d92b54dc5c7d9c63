"""The manual's examples run, its keys exist and its links lead somewhere."""

import json
import re
import shlex
import shutil
import tomllib

import jsonschema
import matplotlib
import pytest
from support import PROJECT

import scanfit
from scanfit.cli import main

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    scanfit.load(scanfit.write_example("jpsi", folder)).fit().save(folder / "results")
    return folder


@pytest.mark.parametrize(
    "page", [it for it in PAGES if blocks(it, "python") or blocks(it, "sh")], ids=lambda it: it.name
)
def test_examples_run(page, example, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(shutil.copytree(example, tmp_path / "example"))
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        assert (program, main(words)) == ("scanfit", 0), line
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)


def test_toml_examples_have_real_keys():
    # A fragment need not have the required keys.
    text = (PROJECT / "docs" / "analysis.schema.json").read_text()
    schema = json.loads(
        text, object_hook=lambda it: {key: value for key, value in it.items() if key != "required"}
    )
    fragments = [block for page in PAGES for block in blocks(page, "toml")]
    assert len(fragments) > 10
    validator = jsonschema.validators.validator_for(schema)(schema)
    for fragment in fragments:
        validator.validate(tomllib.loads(fragment))


@pytest.mark.parametrize(("page", "name"), [("building-a-model.md", "phi"), ("whole-paper.md", "xyz")])
def test_a_page_quotes_its_example_truly(page, name):
    def require_within(fragment, whole):
        for key, value in fragment.items():
            if isinstance(value, dict):
                require_within(value, whole[key])
            elif isinstance(whole[key], dict):
                assert value == whole[key]["value"], key  # the page leaves labels out
            else:
                assert value == whole[key], key

    analysis = tomllib.loads((PROJECT / "src" / "scanfit" / "examples" / f"{name}.toml").read_text("utf-8"))
    fragments = blocks(PROJECT / "docs" / page, "toml")
    assert fragments
    for fragment in fragments:
        require_within(tomllib.loads(fragment), analysis)


def test_every_key_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    schema = json.loads((PROJECT / "docs" / "analysis.schema.json").read_text())
    keys = {key for section in [schema, *schema["$defs"].values()] for key in section["properties"]}
    names = keys | set(scanfit.__all__) - {"__version__"}
    assert not [name for name in names if not re.search(rf"[`\[.]{name}\b", manual)]


@each_page
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings], anchor


def test_the_citation_has_this_version():
    assert f"version: {scanfit.__version__}\n" in (PROJECT / "CITATION.cff").read_text()


def test_every_public_name_is_in_the_api_reference():
    listed = re.findall(
        r"^::: scanfit\.(\w+)$", (PROJECT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(listed) == set(scanfit.__all__) - {"__version__"}
