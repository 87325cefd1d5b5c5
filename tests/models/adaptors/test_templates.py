"""Any value reaches a program whole, as the parser of its configuration's format reads it."""

import json
import shutil
import subprocess
import tomllib
from pathlib import PurePath
from xml.etree import ElementTree

import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from hpcabm import InputError
from hpcabm.models.adaptors.program_templates import Template

AWKWARD = " He said \"a < b\" & 'c > d' ]]> --> \\n\nnext: line\r\n\t# é 😀 {seed} ${x} "
texts = st.text() | st.text("\"'<>&]\\\n\r\t #:{}-,") | st.sampled_from(["no", "null", "1e3", "~", "2020-01-01"])
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**31), 2**31) | st.booleans()
TEMPLATES = {
    "a.xml": """<!-- it's {unused} --><a double="{v}" single='{v}'><b>{v}</b><c><![CDATA[<]{v}]>]]></c></a>""",
    "a.json": '{"bare": {v}, "quoted": "{v}", "part": "\\"{v}\\\\", "nested": {"n": {n}}, "list": {all}}',
    "a.toml": """# it's {unused}\nbare = {v}\nquoted = "{v}"\npart = '"{v}\\'\nnested = {n = {n}}\nlist = {all}""",
    "a.yaml": """\
# it's {unused}
bare: {v}  # A comment
quoted: '{v}'
part: "\\"{v}\\\\"
nested: {n: {n}}
deep:
  block: |
    one {v}
    two
  after: 1
plain: x/{v}
negative: -{half}
list: {all}
""",
}


def template(folder, name, text, encoding="utf-8", **options):
    (folder / name).write_text(text, encoding=encoding)
    return Template(folder / name, PurePath(name), **options)


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("templates")
    return {name: template(folder, name, text) for name, text in TEMPLATES.items()}


@given(text=texts.filter(lambda text: all(c in "\n\r\t" or (c >= " " and c not in "\ufffe\uffff") for c in text)))
@example(text=AWKWARD)
def test_xml(templates, text):
    root = ElementTree.fromstring(templates["a.xml"].filled({"v": text}))
    assert [root.get("double"), root.get("single"), root.findtext("b")] == [text] * 3
    assert root.findtext("c") == f"<]{text}]>"


@pytest.mark.parametrize(
    ("name", "parse"), [("a.json", json.loads), ("a.yaml", yaml.safe_load), ("a.toml", tomllib.loads)]
)
@given(text=texts, number=numbers)
@example(text=AWKWARD, number=1e-5)
def test_formats_with_types(templates, name, parse, text, number):
    found = parse(templates[name].filled({"v": text, "n": number, "all": [text, number], "half": 0.5}).decode())
    wanted = {"bare": text, "quoted": text, "part": f'"{text}\\', "nested": {"n": number}, "list": [text, number]}
    if name == "a.yaml":
        wanted |= {"deep": {"block": f"one {text}\ntwo\n", "after": 1}, "plain": f"x/{text}", "negative": -0.5}
    assert found == wanted
    assert type(found["nested"]["n"]) is type(number)


def test_a_field_in_a_comment_passes_nothing(templates):
    assert not any("unused" in own.fields for own in templates.values())
    assert b"{unused}" in templates["a.xml"].filled({"v": 1})


def test_plain_text_keeps_all_else(tmp_path):
    own = template(tmp_path, "a.txt", "f <- function(x) {{x}} ${HOME} { y }\n{v}|{n}|{all}")
    filled = own.filled({"v": AWKWARD, "n": 0.1 + 0.2, "all": [1, True]}).decode()
    assert filled == "f <- function(x) {x} ${HOME} { y }\n" + AWKWARD + "|0.30000000000000004|1,true"


def test_a_string_of_a_language_within_xml(tmp_path):
    own = template(tmp_path, "experiment", '<?xml version="1.0"?><value value="{v:quoted}"/>')
    assert json.loads(ElementTree.fromstring(own.filled({"v": AWKWARD})).get("value")) == AWKWARD


@pytest.mark.parametrize(
    ("encoding", "declared"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("latin-1", "ISO-8859-1")]
)
def test_a_template_keeps_its_encoding(tmp_path, encoding, declared):
    text = f'<?xml version="1.0" encoding="{declared}"?>\r\n<a town="Besançon et Orléans">{{v}}</a>'
    root = ElementTree.fromstring(template(tmp_path, "a.xml", text, encoding).filled({"v": AWKWARD}))
    assert (root.get("town"), root.text) == ("Besançon et Orléans", AWKWARD)


def test_what_a_format_cannot_hold_is_refused(tmp_path, templates):
    with pytest.raises(InputError, match=r"a\.xml.*XML cannot hold the character '\\x07'"):
        templates["a.xml"].filled({"v": "\a"})
    with pytest.raises(InputError, match=r'b\.yaml.*line 2.*format = "text"'):
        template(tmp_path, "b.yaml", "a: 1\nb: @{v}")
    assert template(tmp_path, "b.yaml", "b: @{v}", format="text").filled({"v": 2}) == b"b: @2"


@pytest.mark.more
@pytest.mark.skipif(not shutil.which("java"), reason="java is not installed")
def test_java_reads_its_properties_and_xml(tmp_path):
    for name, text in {"a.params": "# {unused}\nv = {v}\n", "a.xml": '<a v="{v}"/>'}.items():
        (tmp_path / name).write_bytes(template(tmp_path, name, text).filled({"v": AWKWARD}))
    (tmp_path / "Read.java").write_text("""class Read { public static void main(String[] unused) throws Exception {
        var properties = new java.util.Properties();
        properties.load(new java.io.FileInputStream("a.params"));
        var xml = javax.xml.parsers.DocumentBuilderFactory.newInstance().newDocumentBuilder().parse("a.xml");
        System.out.write((properties.get("v") + xml.getDocumentElement().getAttribute("v")).getBytes("UTF-8"));
        System.out.flush(); }}""")
    assert subprocess.check_output(["java", "Read.java"], cwd=tmp_path).decode() == AWKWARD * 2
