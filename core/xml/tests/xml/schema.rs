use std::path::{Path, PathBuf};
use std::process::Command;

use tessera_xml::{Error, Schema};

use crate::parse;

const XSD: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns="urn:s" targetNamespace="urn:s" elementFormDefault="qualified">
  <xs:element name="list"><xs:complexType><xs:sequence>
    <xs:element name="amount" type="xs:int" maxOccurs="unbounded"/>
    <xs:element name="fee" minOccurs="0"><xs:complexType><xs:simpleContent>
      <xs:extension base="xs:int"><xs:attribute name="currency" type="xs:string"/></xs:extension>
    </xs:simpleContent></xs:complexType></xs:element>
    <xs:element name="note" minOccurs="0"/>
    <xs:element name="code" type="word" minOccurs="0" nillable="true"/>
    <xs:element name="party" type="party" minOccurs="0" maxOccurs="9" nillable="true"/>
    <xs:element name="cap" minOccurs="0" maxOccurs="9" nillable="true"><xs:complexType><xs:simpleContent>
      <xs:extension base="xs:int"><xs:attribute name="days" type="xs:int" use="required"/></xs:extension>
    </xs:simpleContent></xs:complexType></xs:element>
    <xs:element name="sealed" type="party" minOccurs="0" nillable="true" block="extension"/>
    <xs:element name="group" minOccurs="0" maxOccurs="unbounded"><xs:complexType><xs:sequence>
      <xs:sequence>
        <xs:element name="count" type="xs:int" minOccurs="0" nillable="true"/>
        <xs:element name="mark" type="mark" minOccurs="0" nillable="true"/>
        <xs:element name="party" type="party" minOccurs="0"/>
      </xs:sequence>
      <xs:element name="later" type="xs:int" minOccurs="0" nillable="true"/>
      <xs:element name="last" minOccurs="0"><xs:complexType/></xs:element>
    </xs:sequence></xs:complexType></xs:element>
  </xs:sequence></xs:complexType></xs:element>
  <!-- With a simple namesake, each mark is probed and may hide what follows it. -->
  <xs:element name="mark" type="xs:int"/>
  <xs:complexType name="mark"><xs:attribute name="id" use="required"/></xs:complexType>
  <xs:simpleType name="word"><xs:restriction base="xs:token"/></xs:simpleType>
  <xs:complexType name="party"><xs:sequence><xs:element name="name" type="xs:string"/></xs:sequence></xs:complexType>
  <xs:complexType name="firm"><xs:complexContent><xs:extension base="party"><xs:sequence>
    <xs:element name="party" minOccurs="0"><xs:complexType/></xs:element>
    <xs:element name="size" minOccurs="0"><xs:simpleType><xs:restriction base="xs:int"/></xs:simpleType></xs:element>
  </xs:sequence></xs:extension></xs:complexContent></xs:complexType></xs:schema>"#;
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
/// What may follow an amount, and if it is refused, the element to blame.
const RETYPED_OR_NIL: &[(&str, Option<&str>)] = &[
    (r#"<fee xsi:type="word">lots</fee>"#, Some("fee")),
    (r#"<fee xsi:type="party"><name/></fee>"#, Some("fee")),
    (r#"<note xsi:type="party"><name/></note>"#, None),
    (r#"<note xsi:type="word" a="1">x</note>"#, Some("note")),
    (r#"<code xsi:type="word">x</code>"#, None),
    (r#"<code xsi:type="word" a="1">x</code>"#, Some("code")),
    (r#"<party xsi:type="firm"><name/><party/></party>"#, None),
    (
        r#"<party xsi:type="firm"><name/><party xsi:type="word">x</party></party>"#,
        Some("party"),
    ),
    (
        r#"<party xsi:type="firm"><name/><size xsi:type="word">x</size></party>"#,
        Some("size"),
    ),
    (r#"<code xsi:nil="true"/><party xsi:nil="1"/>"#, None),
    (r#"<code xsi:nil="true" a="1"/>"#, Some("code")),
    (r#"<party xsi:nil="true" xsi:type="firm"/>"#, None),
    (r#"<party xsi:nil="true" xsi:type="word"/>"#, Some("party")),
    (r#"<party xsi:nil="1" a="1"/>"#, Some("party")),
    (
        r#"<cap xsi:nil="true" days="1"/><cap xsi:nil="true" days="2"/>"#,
        None,
    ),
    (r#"<cap xsi:nil="true"/>"#, Some("cap")),
    (r#"<cap xsi:nil="true" days="x"/>"#, Some("cap")),
    (r#"<cap xsi:nil="true" days=""/>"#, Some("cap")),
    (r#"<cap xsi:nil="true" xsi:type="word"/>"#, Some("cap")),
    (
        r#"<sealed xsi:nil="true" xsi:type="firm"/>"#,
        Some("sealed"),
    ),
    // After a complaint in a nested sequence, the validator passes over what follows.
    (
        r#"<group><count xsi:nil="1"/><later a="1">1</later></group>"#,
        Some("later"),
    ),
    (
        r#"<group><count xsi:nil="1"/><later xsi:nil="1" a="1"/></group>"#,
        Some("later"),
    ),
    (
        r#"<group><mark xsi:nil="1" id="1"/><later xsi:nil="1"/></group>"#,
        None,
    ),
    (r#"<group><mark id="1"/><later>1</later></group>"#, None),
    (
        r#"<group><mark id="1"/><later a="1">1</later></group>"#,
        Some("later"),
    ),
    (
        r#"<group><party xsi:type="firm"><name/></party><last xsi:type="word"/></group>"#,
        Some("last"),
    ),
    (
        r#"<group><count xsi:nil="1"/><mark xsi:nil="1" id="1"/><later>1</later></group>
        <group><count xsi:nil="1"/><later>1</later></group>"#,
        None,
    ),
    (
        r#"<group><mark xsi:nil="1" id="1"/><later>1</later></group><group><mark xsi:nil="1"/></group>"#,
        Some("mark"),
    ),
    (
        r#"<party xsi:type="firm"><name/></party><party xsi:type="firm"><name/><party xsi:type="firm"><name/></party></party>"#,
        Some("party"),
    ),
];

fn cases() -> impl Iterator<Item = (String, bool)> {
    let after_amount =
        |&(xml, culprit): &(_, Option<_>)| (format!("<amount>1</amount>{xml}"), culprit.is_none());
    let whole = CASES.into_iter().map(|(xml, valid)| (xml.into(), valid));
    whole.chain(RETYPED_OR_NIL.iter().map(after_amount))
}

fn validate_within_envelope(content: &str) -> Result<(), Error> {
    let document = parse(&format!(
        "<envelope {SCOPE}>\n<list>{content}</list></envelope>"
    ));
    Schema::parse(XSD.as_bytes())
        .unwrap()
        .validate(document.root().child("urn:s", "list").unwrap())
}

fn write_schema(folder: &Path, file: &str, content: &str) -> PathBuf {
    let open = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">"#;
    std::fs::write(folder.join(file), format!("{open}{content}</xs:schema>")).unwrap();
    folder.join(file)
}

#[test]
fn a_subtree_is_held_to_its_declared_types() {
    for (content, valid) in cases() {
        assert_eq!(
            validate_within_envelope(&content).is_ok(),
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
    for (content, valid) in cases() {
        let document = parse(&format!("<list {SCOPE}>{content}</list>"));
        assert_eq!(schema.validate(document.root()).is_ok(), valid, "{content}");
    }
}

#[test]
fn a_simple_element_takes_no_attribute_though_a_namesake_is_complex() {
    let folder = tempfile::tempdir().unwrap();
    let write = |file: &str, content: &str| write_schema(folder.path(), file, content);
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
    let other = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:o"><complexType name="t"/></schema>"#;
    std::fs::write(folder.path().join("other.xsd"), other).unwrap();

    for rest in [
        within_r(typed),
        within_r(&inline(simple)),
        within_r(&inline(&format!("{complex}{simple}"))),
        within_r(&typed.replace("/>", &format!(">{complex}</xs:element>"))),
        within_r(typed) + r#"<xs:complexType name="string"/>"#,
        within_r(&typed.replace("xs:string", "t"))
            + r#"<xs:import namespace="urn:o" schemaLocation="other.xsd"/>"#
            + &simple.replacen('>', r#" name="t">"#, 1),
        r#"<xs:include schemaLocation="inner.xsd"/>"#.into(),
        r#"<xs:include xs:schemaLocation="inner.xsd"/>"#.into(),
    ] {
        let schema = Schema::load(&write("s.xsd", &(rest.clone() + &inline(complex)))).unwrap();
        let check = |xml: &str| schema.validate(parse(xml).root());
        assert_eq!(check(r#"<e a="1"/>"#), Ok(()), "{rest}");
        assert!(check(r#"<e b="1"/>"#).is_err(), "{rest}");
        let refused = check(r#"<r><e a="1"/></r>"#).unwrap_err();
        assert!(refused.problem.contains("no attribute"), "{rest}");
    }
}

#[test]
fn an_anonymous_type_stands_in_an_included_file_and_in_no_namespace() {
    let folder = tempfile::tempdir().unwrap();
    let write = |file: &str, content: &str| write_schema(folder.path(), file, content);
    write(
        "inner.xsd",
        r#"<xs:element name="e"><xs:complexType/></xs:element>"#,
    );
    let outer = r#"<xs:include schemaLocation="inner.xsd"/>
        <xs:simpleType name="word"><xs:restriction base="xs:string"/></xs:simpleType>"#;
    let schema = Schema::load(&write("s.xsd", outer)).unwrap();
    let xml = r#"<e xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="word">x</e>"#;
    let refused = schema.validate(parse(xml).root()).unwrap_err();
    assert!(refused.problem.contains("cannot replace"), "{refused}");
}

#[test]
fn an_element_that_is_wrongly_retyped_or_nil_is_named() {
    for &(xml, culprit) in RETYPED_OR_NIL {
        let error = validate_within_envelope(&format!("<amount>1</amount>\n{xml}")).err();
        let place = error.as_ref().map(|it| (it.line, it.element.as_deref()));
        assert_eq!(place, culprit.map(|name| (Some(3), Some(name))), "{xml}");
    }
}

#[test]
fn a_sound_element_does_not_vouch_for_a_namesake_with_another_declaration() {
    let folder = tempfile::tempdir().unwrap();
    let holding = |name: &str, kind: &str| {
        format!(
            r#"<xs:complexType name="{name}"><xs:sequence><xs:element name="v" type="{kind}"/></xs:sequence></xs:complexType>"#
        )
    };
    let other =
        r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:o">"#;
    let other = format!("{other}{}</xs:schema>", holding("A", "xs:string"));
    std::fs::write(folder.path().join("o.xsd"), other).unwrap();
    let main = r#"<xs:import namespace="urn:o" schemaLocation="o.xsd"/>
        <xs:complexType name="mark"><xs:attribute name="id"/></xs:complexType>
        <xs:element name="v" type="xs:string"/><xs:element name="mark" type="xs:int"/>
        <xs:element name="open"><xs:complexType><xs:sequence>
          <xs:element name="v" type="mark"/><xs:any processContents="lax"/>
        </xs:sequence></xs:complexType></xs:element>
        <xs:element name="r"><xs:complexType><xs:sequence>
          <xs:sequence><xs:element name="mark" type="mark"/></xs:sequence><xs:element name="e" maxOccurs="2"/>
        </xs:sequence></xs:complexType></xs:element>"#;
    let main = [main, &holding("A", "mark"), &holding("B", "xs:string")].concat();
    let schema = Schema::load(&write_schema(folder.path(), "s.xsd", &main)).unwrap();

    let pair = |first: &str, second: &str| {
        let scope = r#"xmlns:i="http://www.w3.org/2001/XMLSchema-instance""#;
        format!(
            r#"<r {scope}><mark id="1"/><e {first}><v id="1"/></e><e {second}><v STRAY/></e></r>"#
        )
    };
    for xml in [
        pair(r#"i:type="A""#, r#"i:type="B""#),
        pair(
            r#"i:type="o:A" xmlns:o="urn:none""#,
            r#"i:type="o:A" xmlns:o="urn:o""#,
        ),
        r#"<open><v id="1"/><v STRAY/></open>"#.into(),
    ] {
        let check = |stray| schema.validate(parse(&xml.replace("STRAY", stray)).root());
        assert_eq!(check(""), Ok(()), "{xml}");
        assert!(check(r#"id="1""#).is_err(), "{xml}");
    }
}

/// Validates a note and rows, in each of which a complaint about `sum` would hide `count`.
fn validate_rows(note: &str, rows: impl Iterator<Item = String>) -> Result<(), Error> {
    let xsd = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">
      <xs:element name="r"><xs:complexType><xs:sequence>
        <xs:element name="note" type="xs:string"/>
        <xs:element name="row" minOccurs="3" maxOccurs="unbounded"><xs:complexType><xs:sequence>
          <xs:sequence><xs:element name="sum" nillable="true"><xs:complexType><xs:simpleContent>
            <xs:extension base="xs:int"><xs:attribute name="id" type="xs:int"/></xs:extension>
          </xs:simpleContent></xs:complexType></xs:element></xs:sequence>
          <xs:element name="count" type="xs:int"/>
        </xs:sequence></xs:complexType></xs:element>
      </xs:sequence></xs:complexType></xs:element></xs:schema>"#;
    let row = |id| format!("\n<row><sum i:nil='1' id='{id}'/><count>1</count></row>");
    let xml = format!(
        "<r xmlns:i='http://www.w3.org/2001/XMLSchema-instance'><note>{note}</note>{}</r>",
        String::from_iter(rows.map(row))
    );
    let schema = Schema::parse(xsd.as_bytes()).unwrap();
    schema.validate(parse(&xml).root())
}

#[test]
fn a_thousand_rows_that_all_differ_are_each_checked() {
    let ids = |wrong| {
        (0..1000).map(move |n| {
            if n == wrong {
                "x".into()
            } else {
                n.to_string()
            }
        })
    };
    assert_eq!(validate_rows("", ids(1000)), Ok(()));
    for wrong in [0, 17, 999] {
        let refused = validate_rows("", ids(wrong)).unwrap_err();
        assert_eq!(refused.line, Some(wrong + 2), "{refused}");
    }
}

#[test]
fn a_large_document_is_checked_in_few_turns_or_refused() {
    let note = "x".repeat(4 << 20);
    assert_eq!(validate_rows(&note, (0..100).map(|_| "1".into())), Ok(()));
    for note in [format!("<?{note} ?>"), note] {
        let refused = validate_rows(&note, (0..100).map(|n| n.to_string())).unwrap_err();
        assert!(
            refused.problem.contains("too large and varied"),
            "{refused}"
        );
    }
}

#[test]
fn a_wildcard_does_not_hide_an_attribute_on_a_simple_element() {
    let content = r#"<xs:element name="m" type="xs:int"/>
        <xs:complexType name="mark"><xs:attribute name="id"/></xs:complexType>
        <xs:element name="r"><xs:complexType><xs:sequence>
          <xs:choice><xs:sequence>
            <xs:sequence><xs:element name="m" type="mark"/></xs:sequence><xs:element name="v" type="xs:int"/>
          </xs:sequence></xs:choice>
          <xs:any processContents="lax" minOccurs="0" maxOccurs="unbounded"/>
        </xs:sequence></xs:complexType></xs:element>"#;
    let folder = tempfile::tempdir().unwrap();
    let schema = Schema::load(&write_schema(folder.path(), "s.xsd", content)).unwrap();
    let check = |xml: &str| schema.validate(parse(xml).root());
    assert_eq!(check(r#"<r><m id="1"/><v>1</v></r>"#), Ok(()));
    assert!(check(r#"<r><m id="1"/><v stray="1">1</v></r>"#).is_err());
}

#[test]
fn an_element_after_a_wildcard_is_held_to_its_declaration() {
    let two = r#"<xs:any processContents="skip" minOccurs="2" maxOccurs="2"/>"#;
    let v = r#"<xs:element name="v" type="xs:int" minOccurs="0" nillable="true"/>"#;
    let derived = format!(
        r#"<xs:complexContent><xs:extension base="open"><xs:sequence>{v}</xs:sequence></xs:extension></xs:complexContent>"#
    );
    for w in [format!("<xs:sequence>{two}{v}</xs:sequence>"), derived] {
        let open = if w.contains(two) { "" } else { two };
        let content = format!(
            r#"<xs:element name="m" type="xs:int"/>
            <xs:complexType name="mark"><xs:attribute name="id"/></xs:complexType>
            <xs:complexType name="open"><xs:sequence>{open}</xs:sequence></xs:complexType>
            <xs:element name="r"><xs:complexType><xs:sequence>
              <xs:sequence><xs:element name="m" type="mark"/></xs:sequence>
              <xs:element name="w"><xs:complexType>{w}</xs:complexType></xs:element>
            </xs:sequence></xs:complexType></xs:element>"#
        );
        let folder = tempfile::tempdir().unwrap();
        let schema = Schema::load(&write_schema(folder.path(), "s.xsd", &content)).unwrap();
        let check = |m: &str, children: &str| {
            let scope = r#"xmlns:i="http://www.w3.org/2001/XMLSchema-instance""#;
            schema.validate(parse(&format!("<r {scope}><m {m}/><w>{children}</w></r>")).root())
        };
        assert_eq!(check("id='1'", "<x/><x/><v>1</v>"), Ok(()), "{w}");
        assert!(check("id='1'", "<x/><x/><v a='1'>1</v>").is_err(), "{w}");
        assert!(check("", &"<v i:nil='1' a='1'/>".repeat(3)).is_err(), "{w}");
    }
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_gives_the_same_verdicts() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.xsd"), XSD).unwrap();
    for (content, _) in cases() {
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
            validate_within_envelope(&content).is_ok(),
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
