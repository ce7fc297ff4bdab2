//! `xsi:type`, `xsi:nil` and stray attributes, and where errors are placed.

use tessera_xml::Error;
use tessera_xsd::Schema;

use super::xmllint_accepts;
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
fn an_element_that_is_wrongly_retyped_or_nil_is_named() {
    for &(xml, culprit) in RETYPED_OR_NIL {
        let error = validate_within_envelope(&format!("<amount>1</amount>\n{xml}")).err();
        let place = error.as_ref().map(|it| (it.line, it.element.as_deref()));
        assert_eq!(place, culprit.map(|name| (Some(3), Some(name))), "{xml}");
    }
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_gives_the_same_verdicts() {
    for (content, valid) in cases() {
        let document = format!("<list {SCOPE}>{content}</list>");
        assert_eq!(xmllint_accepts(XSD, &document), valid, "{content}");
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
