//! Validating a body of about 100 KB against an XSD, beside parsing it.
//!
//! `validate` is an ordinary statement. The other rows show what a schema can make of a body's size.

use tessera_operator::Result;
use tessera_xml::Document;
use tessera_xsd::Schema;

use super::Bench;

const BODY_BYTES: usize = 100_000;
const ALTERNATIVES: usize = 200;
const ENTRY: &str = r#"<xs:element name="entry"><xs:complexType>
  <xs:sequence>
    <xs:element name="booked" type="xs:date"/>
    <xs:element name="amount"><xs:simpleType><xs:restriction base="xs:decimal">
      <xs:fractionDigits value="2"/>
    </xs:restriction></xs:simpleType></xs:element>
    <xs:element name="account"><xs:simpleType><xs:restriction base="xs:string">
      <xs:pattern value="[A-Z]{2}[0-9]{2}[A-Z0-9]{1,30}"/>
    </xs:restriction></xs:simpleType></xs:element>
  </xs:sequence>
  <xs:attribute name="id" type="xs:int" use="required"/>
</xs:complexType></xs:element>"#;
const KEY: &str =
    r#"<xs:key name="id"><xs:selector xpath="entry"/><xs:field xpath="@id"/></xs:key>"#;
const WORDS: &str = r#"<xs:element name="words"><xs:simpleType><xs:restriction base="xs:string">
  <xs:pattern value="([a-z]+ ?){1,100}"/>
</xs:restriction></xs:simpleType></xs:element>"#;

/// The root's child with this number.
type Child = fn(usize) -> String;

pub(super) fn rows(bench: &mut Bench<'_>) -> Result {
    let alternative = |n| format!(r#"<xs:element name="e{n}" type="xs:string"/>"#);
    let alternatives = String::from_iter((0..ALTERNATIVES).map(alternative));
    let rows: [(_, _, _, Child); 4] = [
        ("validate", ENTRY, "", entry),
        ("validate-key", ENTRY, KEY, entry),
        ("validate-choice", &alternatives, "", |n| {
            format!("<e{}/>", n % ALTERNATIVES)
        }),
        ("validate-pattern", WORDS, "", |_| {
            format!("<words>{}</words>", "a".repeat(1000))
        }),
    ];
    for (name, elements, constraint, child) in rows {
        if !bench.wants(&[name]) {
            continue;
        }
        let xsd = format!(
            r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="r">
              <xs:complexType><xs:choice maxOccurs="unbounded">{elements}</xs:choice></xs:complexType>
              {constraint}
            </xs:element></xs:schema>"#
        );
        let children = (0..BODY_BYTES / child(ALTERNATIVES - 1).len()).map(child);
        let body = format!("<r>{}</r>", String::from_iter(children));
        let schema = Schema::parse(xsd.as_bytes())?;
        let parse = || Document::parse(body.as_bytes());
        let document = parse()?;
        bench.compare(name, None, || schema.validate(document.root()), parse)?;
    }
    Ok(())
}

fn entry(id: usize) -> String {
    let rest =
        "<booked>2030-01-31</booked><amount>-12.50</amount><account>XX00BANK0123456789</account>";
    format!(r#"<entry id="{id}">{rest}</entry>"#)
}
