//! Schemas in several files, and schemas with flaws.

use tessera_xml::{Error, Schema};

use super::{PREFIXES, VALID, assert_verdicts, compile, xsd};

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
    let main = r#"<xs:include schemaLocation="plain.xsd"/><xs:import namespace="urn:other" schemaLocation="../common/other.xsd"/>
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
            "own/main.xsd",
            &format!(r#"{TARGET} elementFormDefault="qualified""#),
            main,
        ),
        ("own/plain.xsd", "", &plain),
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
    let schema = load(&[("main.xsd", "", main), ("original.xsd", "", &original)]);
    assert_verdicts(
        &schema.unwrap(),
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
fn a_flaw_is_reported_and_refuses_only_the_elements_that_have_it() {
    let complex = |content: &str| format!(r#"<xs:complexType name="t">{content}</xs:complexType>"#);
    let restricted = |base: &str, facet: &str| {
        let restriction = format!(r#"<xs:restriction base="{base}">{facet}</xs:restriction>"#);
        format!(r#"<xs:simpleType name="t">{restriction}</xs:simpleType>"#)
    };
    let group = |name: &str, content: &str| {
        format!(r#"<xs:group name="{name}"><xs:sequence>{content}</xs:sequence></xs:group>"#)
    };
    let groups = |count: usize, uses| {
        let each = |n| {
            group(
                &format!("g{n}"),
                &format!(r#"<xs:group ref="g{}"/>"#, n + 1).repeat(uses),
            )
        };
        let last = group(&format!("g{count}"), r#"<xs:element name="x"/>"#);
        complex(r#"<xs:group ref="g0"/>"#) + &String::from_iter((0..count).map(each)) + &last
    };
    let union = |n: usize| {
        let member = if n == 40 {
            "xs:int".into()
        } else {
            format!("u{}", n + 1)
        };
        format!(
            r#"<xs:simpleType name="u{n}"><xs:union memberTypes="{member} {member}"/></xs:simpleType>"#
        )
    };
    for (definitions, flaw) in [
        (String::new(), "no type is named `t`"),
        (restricted("t", ""), "by means of itself"),
        (restricted("xs:anyType", ""), "needs a simple type"),
        (
            restricted("xs:int", r#"<xs:maxInclusive value="many"/>"#),
            "`many` cannot limit",
        ),
        (
            restricted("xs:string", r#"<xs:maxInclusive value="z"/>"#),
            "`z` cannot limit",
        ),
        (
            restricted("xs:string", r#"<xs:length value="-1"/>"#),
            "`-1` cannot limit",
        ),
        (
            restricted("xs:string", r#"<xs:pattern value="("/>"#),
            "element `pattern`",
        ),
        (
            restricted("u0", "") + &String::from_iter((0..=40).map(union)),
            "too many types",
        ),
        (complex(r#"<xs:group ref="g"/>"#), "no group is named `g`"),
        (
            complex(r#"<xs:group ref="g"/>"#) + &group("g", r#"<xs:group ref="g"/>"#),
            "by means of itself",
        ),
        (groups(40, 2), "too large"),
        (groups(2000, 1), "too deeply"),
        (
            complex(r#"<xs:attribute ref="a"/>"#),
            "no attribute is named `a`",
        ),
        (
            complex(r#"<xs:attributeGroup ref="a"/>"#),
            "no attributeGroup is named `a`",
        ),
        (
            complex(r#"<xs:sequence maxOccurs="all"/>"#),
            "`all`, not a count",
        ),
        (
            complex(r#"<xs:anyAttribute processContents="some"/>"#),
            "no way to process",
        ),
        (complex("<xs:simpleContent/>"), "has no base"),
    ] {
        let elements =
            r#"<xs:element name="e" type="t" nillable="true"/><xs:element name="sound"/>"#;
        let schema = compile(&(definitions + elements));
        let flaws = schema.flaws();
        assert!(
            flaws.iter().any(|it| it.to_string().contains(flaw)),
            "{flaws:?}, not {flaw}"
        );
        assert_verdicts(
            &schema,
            &[
                ("<sound/>", VALID),
                ("<e/>", flaw),
                ("<e xsi:nil='1'/>", flaw),
            ],
        );
    }
}

#[test]
fn a_flawed_declaration_refuses_its_element() {
    let schema = compile(
        r#"<xs:element name="r"><xs:complexType><xs:sequence><xs:element ref="absent" minOccurs="0"/></xs:sequence></xs:complexType></xs:element>
        <xs:element name="k"><xs:key name="k"><xs:selector xpath="a[1]"/><xs:field xpath="."/></xs:key></xs:element>
        <xs:element name="loop" substitutionGroup="loop"/>"#,
    );
    assert_eq!(schema.flaws().len(), 3);
    assert_verdicts(
        &schema,
        &[
            ("<r/>", VALID),
            ("<r><absent/></r>", "no element is named `absent`"),
            ("<k/>", "`a[1]` is not a path"),
            ("<loop/>", "by means of itself"),
        ],
    );
}

#[test]
fn a_rule_from_a_later_version_is_reported_as_ignored() {
    let schema = compile(
        "<xs:element name='e'><xs:complexType>\n<xs:assert test='false()'/></xs:complexType></xs:element>",
    );
    assert_eq!(
        Vec::from_iter(schema.flaws().iter().map(Error::to_string)),
        ["line 2, element `assert`: it is not in XML Schema 1.0, and is ignored"]
    );
    assert_verdicts(&schema, &[("<e/>", VALID)]);
}
