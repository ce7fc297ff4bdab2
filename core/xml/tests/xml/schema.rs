use std::process::Command;

use tessera_xml::{Error, Schema};

use crate::parse;

const XSD: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:s" elementFormDefault="qualified">
  <xs:element name="list"><xs:complexType><xs:sequence>
    <xs:element name="amount" type="xs:int" maxOccurs="unbounded"/>
    <xs:element name="fee" minOccurs="0"><xs:complexType><xs:simpleContent>
      <xs:extension base="xs:int"><xs:attribute name="currency" type="xs:string"/></xs:extension>
    </xs:simpleContent></xs:complexType></xs:element>
    <xs:element name="note" minOccurs="0"/>
  </xs:sequence></xs:complexType></xs:element></xs:schema>"#;
const SCOPE: &str = r#"xmlns="urn:s" xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#;
const CASES: [(&str, bool); 12] = [
    ("<amount>1</amount>", true),
    ("<amount>1<!-- -->2</amount>", true),
    (r#"<amount xsi:type="xs:int">1</amount>"#, true),
    ("", false),
    (r#"<amount extra="1">1</amount>"#, false),
    (r#"<amount xsi:extra="1">1</amount>"#, false),
    (
        r#"<amount>1</amount><fee currency="EUR">2</fee><note any="x"/>"#,
        true,
    ),
    (r#"<amount>1</amount><fee other="EUR">2</fee>"#, false),
    ("<amount>1<!-- -->x</amount>", false),
    ("<amount>1</amount><other/>", false),
    (r#"<amount xsi:type="xs:string">lots</amount>"#, false),
    (r#"<amount xsi:type="xs:anyType"><script/></amount>"#, false),
];

fn validate_within_envelope(content: &str) -> Result<(), Error> {
    let document = parse(&format!(
        "<envelope {SCOPE}>\n<list>{content}</list></envelope>"
    ));
    Schema::parse(XSD.as_bytes())
        .unwrap()
        .validate(document.root().child("urn:s", "list").unwrap())
}

#[test]
fn a_subtree_is_held_to_its_declared_types() {
    for (content, valid) in CASES {
        assert_eq!(
            validate_within_envelope(content).is_ok(),
            valid,
            "{content}"
        );
    }
    assert!(
        validate_within_envelope(r#"<amount xmlns:xsi="urn:x" xsi:type="xs:string">lots</amount>"#)
            .is_err()
    );
}

#[test]
fn a_whole_document_is_held_to_its_declared_types() {
    let schema = Schema::parse(XSD.as_bytes()).unwrap();
    for (content, valid) in CASES {
        let document = parse(&format!("<list {SCOPE}>{content}</list>"));
        assert_eq!(schema.validate(document.root()).is_ok(), valid, "{content}");
    }
}

#[test]
fn a_simple_element_takes_no_attribute_though_a_namesake_is_complex() {
    let folder = tempfile::tempdir().unwrap();
    let write = |file: &str, content: &str| {
        let path = folder.path().join(file);
        let open = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">"#;
        std::fs::write(&path, format!("{open}{content}</xs:schema>")).unwrap();
        path
    };
    let complex = r#"<xs:complexType><xs:attribute name="a"/></xs:complexType>"#;
    let simple = r#"<xs:simpleType><xs:restriction base="xs:string"/></xs:simpleType>"#;
    let within_r = |declaration: &str| {
        let content =
            format!("<xs:complexType><xs:sequence>{declaration}</xs:sequence></xs:complexType>");
        format!(r#"<xs:element name="r">{content}</xs:element>"#)
    };
    let typed = r#"<xs:element name="e" type="xs:string"/>"#;
    let inline = |types: &str| format!(r#"<xs:element name="e">{types}</xs:element>"#);
    write("inner.xsd", &within_r(typed));
    let named = simple.replacen('>', r#" name="word">"#, 1);

    for (rest, instance) in [
        (within_r(typed), ""),
        (within_r(&inline(simple)), ""),
        (within_r(&inline(&format!("{complex}{simple}"))), ""),
        (
            within_r(&typed.replace("/>", &format!(">{complex}</xs:element>"))),
            "",
        ),
        (r#"<xs:include schemaLocation="inner.xsd"/>"#.into(), ""),
        (within_r(&inline(complex)) + &named, r#"xsi:type="word""#),
    ] {
        let schema = Schema::load(&write("s.xsd", &(rest.clone() + &inline(complex)))).unwrap();
        let check = |xml: &str| schema.validate(parse(xml).root());
        let scope = r#"xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#;
        assert_eq!(check(r#"<e a="1"/>"#), Ok(()), "{rest}");
        assert!(check(r#"<e b="1"/>"#).is_err(), "{rest}");
        let refused = check(&format!(r#"<r {scope}><e a="1" {instance}/></r>"#));
        assert!(
            refused.is_err_and(|it| it.problem.contains("no attribute")),
            "{rest}"
        );
    }
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_gives_the_same_verdicts() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.xsd"), XSD).unwrap();
    for (content, _) in CASES {
        std::fs::write(
            folder.path().join("d.xml"),
            format!("<list {SCOPE}>{content}</list>"),
        )
        .unwrap();
        let run = Command::new("xmllint")
            .args(["--noout", "--schema", "s.xsd", "d.xml"])
            .current_dir(&folder)
            .output();
        assert_eq!(
            run.unwrap().status.success(),
            validate_within_envelope(content).is_ok(),
            "{content}"
        );
    }
}

#[test]
fn an_error_names_its_line_and_element() {
    let error =
        validate_within_envelope("\n<amount>1</amount>\n<amount>2</amount> <amount>é</amount>")
            .unwrap_err();
    assert_eq!(
        (error.line, error.element.as_deref()),
        (Some(4), Some("amount"))
    );
}

#[test]
fn an_error_in_every_element_is_still_located() {
    let error = validate_within_envelope(&"\n<amount>x</amount>".repeat(20_000)).unwrap_err();
    assert_eq!(
        (error.line, error.element.as_deref()),
        (Some(3), Some("amount"))
    );
}

#[test]
fn a_missing_include_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let outer = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:s"><include schemaLocation="inner.xsd"/></schema>"#;
    let path = folder.path().join("outer.xsd");
    std::fs::write(&path, outer).unwrap();
    assert!(Schema::parse(outer.as_bytes()).is_err());
    assert!(
        Schema::load(&path)
            .unwrap_err()
            .problem
            .contains("inner.xsd")
    );

    std::fs::write(folder.path().join("inner.xsd"), XSD).unwrap();
    let document = parse("<list xmlns='urn:s'><amount>1</amount></list>");
    Schema::load(&path)
        .unwrap()
        .validate(document.root())
        .unwrap();
}
