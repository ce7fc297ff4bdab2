//! Schemas in several files.

use tessera_xml::{Error, Schema};

use super::{PREFIXES, VALID, assert_verdicts, xsd};

const TARGET: &str = r#" xmlns="urn:t" targetNamespace="urn:t""#;
const DIGIT: &str = r#"<xs:simpleType name="digit"><xs:restriction base="xs:int"><xs:maxInclusive value="9"/></xs:restriction></xs:simpleType>"#;

/// Writes files, each with the attributes of its root and its content, and loads the first.
fn load(files: &[(&str, &str, &str)]) -> Result<Schema, Error> {
    let folder = tempfile::tempdir().unwrap();
    for (name, attributes, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let text = format!("<xs:schema{PREFIXES}{attributes}>{content}</xs:schema>");
        std::fs::write(path, text).unwrap();
    }
    Schema::load(&folder.path().join(files[0].0))
}

#[test]
fn files_include_and_import_one_another_each_with_its_own_defaults() {
    let main = r#"<xs:include schemaLocation="plain.xsd"/><xs:import namespace="urn:other" schemaLocation="common/other.xsd"/>
        <xs:element name="r"><xs:complexType><xs:sequence>
          <xs:element name="n" type="digit"/><xs:element ref="o:e" minOccurs="0"/>
        </xs:sequence></xs:complexType></xs:element>"#;
    let plain = format!(
        r#"<xs:include schemaLocation="main.xsd"/>{DIGIT}<xs:element name="d" type="digit"/>"#
    );
    let other = r#"<xs:element name="e"><xs:complexType>
          <xs:sequence><xs:element name="local" minOccurs="0"/></xs:sequence><xs:attribute name="a"/>
        </xs:complexType></xs:element>"#;
    let schema = load(&[
        (
            "main.xsd",
            &format!(r#"{TARGET} elementFormDefault="qualified""#),
            main,
        ),
        ("plain.xsd", "", &plain),
        (
            "common/other.xsd",
            r#" targetNamespace="urn:other" attributeFormDefault="qualified""#,
            other,
        ),
    ]);
    assert_verdicts(
        &schema.unwrap(),
        &[
            (
                "<r xmlns='urn:t'><n>9</n><o:e o:a=''><local xmlns=''/></o:e></r>",
                VALID,
            ),
            ("<r xmlns='urn:t'><n>10</n></r>", "at most 9"),
            (
                "<r xmlns='urn:t'><n xmlns=''>9</n></r>",
                "expected `n` in `urn:t`",
            ),
            (
                "<r xmlns='urn:t'><n>9</n><o:e><local/></o:e></r>",
                "expected `local` in no namespace",
            ),
            (
                "<r xmlns='urn:t'><n>9</n><o:e a=''/></r>",
                "no attribute `a`",
            ),
            ("<d xmlns='urn:t'>10</d>", "at most 9"),
            ("<d>9</d>", "no global element"),
        ],
    );
}

#[test]
fn a_redefinition_builds_on_the_original_and_takes_its_place() {
    let original = format!(
        r#"{DIGIT}<xs:group name="g"><xs:sequence><xs:element name="n" type="digit"/></xs:sequence></xs:group>
        <xs:element name="r"><xs:complexType><xs:group ref="g"/></xs:complexType></xs:element>"#
    );
    let main = r#"<xs:redefine schemaLocation="original.xsd">
          <xs:simpleType name="digit"><xs:restriction base="digit"><xs:minInclusive value="1"/></xs:restriction></xs:simpleType>
          <xs:group name="g"><xs:sequence><xs:group ref="g"/>
            <xs:element name="inner" minOccurs="0"><xs:complexType><xs:group ref="g"/></xs:complexType></xs:element>
          </xs:sequence></xs:group>
        </xs:redefine>"#;
    let schema = load(&[("main.xsd", "", main), ("original.xsd", "", &original)]).unwrap();
    assert_eq!(schema.flaws(), []);
    assert_verdicts(
        &schema,
        &[
            (
                "<r><n>1</n><inner><n>2</n><inner><n>3</n></inner></inner></r>",
                VALID,
            ),
            ("<r><n>0</n></r>", "at least 1"),
            ("<r><n>10</n></r>", "at most 9"),
        ],
    );
}

#[test]
fn a_file_that_cannot_be_used_is_an_error() {
    let include = |location| format!(r#"<xs:include schemaLocation="{location}"/>"#);
    let problem = |outcome: Result<Schema, Error>| outcome.unwrap_err().problem;
    let alone = Schema::parse(xsd(&include("inner.xsd")).as_bytes());
    assert!(problem(alone).contains("must be loaded from a file"));
    assert!(problem(Schema::parse(b"<schema/>")).contains("not an XML Schema"));
    assert!(problem(load(&[("s.xsd", "", "<xs:element/>")])).contains("`name` is missing"));
    for location in ["absent.xsd", "broken.xsd", "https://schemas.example/s.xsd"] {
        let outcome = load(&[("s.xsd", "", &include(location)), ("broken.xsd", "", "<")]);
        assert!(problem(outcome).contains(&format!("cannot use `{location}`")));
    }

    let names = Vec::from_iter((0..100).map(|n| format!("{n}.xsd")));
    let includes = Vec::from_iter(names.iter().map(|it| include(it)));
    let chain = names
        .iter()
        .zip(&includes[1..])
        .map(|(a, b)| (&**a, "", &**b));
    assert!(problem(load(&Vec::from_iter(chain))).contains("too deeply"));
}

#[test]
fn a_reference_without_its_prefix_is_understood() {
    let content = format!(
        r#"{DIGIT}<xs:element name="a" type="digit"/><xs:element name="b" type="int"/><xs:element name="c" type="xsd:int"/>
        <xs:element name="d"><xs:complexType><xs:attribute ref="xml:lang"/></xs:complexType></xs:element>"#
    );
    let schema = load(&[("s.xsd", r#" targetNamespace="urn:other""#, &content)]).unwrap();
    assert_eq!(schema.flaws(), []);
    assert_verdicts(
        &schema,
        &[
            ("<o:a>10</o:a>", "at most 9"),
            ("<o:b>x</o:b>", "xs:int"),
            ("<o:c>x</o:c>", "xs:int"),
            ("<o:d xml:lang='en'/>", VALID),
        ],
    );
}

#[test]
fn the_first_definition_of_a_name_stands() {
    let import = |file| format!(r#"<xs:import namespace="urn:other" schemaLocation="{file}"/>"#);
    let other = r#" targetNamespace=" urn:other ""#;
    let including = r#"<xs:include schemaLocation="2.xsd"/><xs:element name="n" type="xs:int"/>"#;
    let schema = load(&[
        ("s.xsd", "", &(import("1.xsd") + &import("3.xsd"))),
        ("1.xsd", other, including),
        ("2.xsd", other, r#"<xs:element name="n" type="xs:date"/>"#),
        ("3.xsd", other, r#"<xs:element name="n" type="xs:time"/>"#),
    ]);
    assert_verdicts(&schema.unwrap(), &[("<o:n>x</o:n>", "xs:int")]);
}

#[test]
fn nothing_outside_the_schemas_folder_is_read() {
    let referring = |how| {
        let reference = format!(r#"<xs:{how} schemaLocation="../secret.xsd"/>"#);
        load(&[
            ("own/s.xsd", "", &reference),
            ("secret.xsd", "", r#"<xs:element name="e"/>"#),
        ])
    };
    assert!(
        referring("include")
            .unwrap_err()
            .problem
            .contains("outside")
    );
    let schema = referring("import").unwrap();
    assert!(schema.flaws()[0].problem.contains("outside"));
    assert_verdicts(&schema, &[("<e/>", "no global element")]);
}

#[test]
fn a_name_without_a_prefix_is_in_no_namespace_unless_its_file_has_taken_one_on() {
    let typed = |kind| {
        format!(r#"<xs:simpleType name="t"><xs:restriction base="xs:{kind}"/></xs:simpleType>"#)
    };
    let main = r#"<xs:import schemaLocation="plain.xsd"/><xs:include schemaLocation="taken.xsd"/><xs:element name="a" type="t"/>"#;
    let schema = load(&[
        ("s.xsd", r#" targetNamespace="urn:other""#, main),
        ("plain.xsd", "", &typed("int")),
        (
            "taken.xsd",
            "",
            &(typed("date") + r#"<xs:element name="b" type="t"/>"#),
        ),
    ]);
    assert_verdicts(
        &schema.unwrap(),
        &[("<o:a/>", "xs:int"), ("<o:b/>", "xs:date")],
    );
}
