//! The XSD compiler and validator.

use tessera_xml::Document;
use tessera_xsd::Schema;

use crate::{Target, or_refused, reshape};

/// An element that holds a schema, and then a body.
pub const SCHEMA: Target = Target {
    name: "schema",
    seeds,
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::XML),
};

const SCOPE: &str = r#"xmlns:x="http://www.w3.org/2001/XMLSchema" xmlns:i="http://www.w3.org/2001/XMLSchema-instance""#;
const STRUCTURE: (&str, &str) = (
    r###"<x:element name="r" type="base"><x:key name="k"><x:selector xpath=".//a|b"/><x:field xpath="@n"/></x:key><x:keyref name="l" refer="k"><x:selector xpath="m"/><x:field xpath="."/></x:keyref></x:element>
    <x:element name="h" type="x:decimal" abstract="true" block="extension"/><x:element name="m" substitutionGroup="h" nillable="true" default="1"/>
    <x:group name="g"><x:choice><x:element name="a" maxOccurs="2"><x:complexType mixed="true"><x:all><x:element name="c" minOccurs="0"/></x:all><x:attributeGroup ref="n"/></x:complexType></x:element><x:element ref="h"/></x:choice></x:group>
    <x:attributeGroup name="n"><x:attribute name="n" type="x:int" use="required"/><x:anyAttribute namespace="##local" processContents="lax"/></x:attributeGroup>
    <x:complexType name="base"><x:group ref="g" minOccurs="2" maxOccurs="unbounded"/></x:complexType>
    <x:complexType name="more"><x:complexContent><x:extension base="base"><x:sequence><x:any namespace="##other" processContents="skip"/></x:sequence></x:extension></x:complexContent></x:complexType>"###,
    r#"<r i:type="more"><a n="1">x<c/></a><a n="2"/><m>2.0</m><m i:nil="true"/><x:any/></r>"#,
);
/// A base, a facet, its value, and a text that they allow.
const VALUES: [[&str; 4]; 8] = [
    ["decimal", "totalDigits", "3", "-01.50"],
    ["double", "minExclusive", "-1e2", "INF"],
    [
        "dateTime",
        "maxInclusive",
        "2030-01-01T24:00:00Z",
        "-0004-02-29T00:00:00.5+01:00",
    ],
    ["duration", "minInclusive", "-P1Y", "P1M2DT3H4M5.6S"],
    ["base64Binary", "length", "1", "AA=="],
    ["QName", "enumeration", "x:a", "x:a"],
    ["ID", "whiteSpace", "collapse", " é "],
    ["string", "pattern", r"(\p{L}|[0-9-[5]]{2,3})+\.?", "é12."],
];

fn seeds() -> Vec<Vec<u8>> {
    let case =
        |xsd: &str, body: &str| format!("<case {SCOPE}><x:schema>{xsd}</x:schema>{body}</case>");
    let values = VALUES.map(|[base, facet, value, text]| {
        let xsd = format!(
            r#"<x:simpleType name="t"><x:restriction base="x:{base}"><x:{facet} value="{value}"/></x:restriction></x:simpleType>
            <x:element name="v"><x:simpleType><x:list><x:simpleType><x:union memberTypes="t x:gDay"/></x:simpleType></x:list></x:simpleType></x:element>"#
        );
        case(&xsd, &format!("<v>{text} ---31</v>"))
    });
    let all = values.into_iter().chain([case(STRUCTURE.0, STRUCTURE.1)]);
    all.map(String::into_bytes).collect()
}

/// A handler is given a copy of the body that was validated, so the two must have one verdict.
fn check(input: &[u8]) -> Option<()> {
    let case = or_refused(Document::parse(input))?;
    let mut parts = case.root().children();
    let schema = or_refused(Schema::parse(parts.next()?.to_xml().ok()?.as_bytes()))?;
    let body = parts.next()?;
    let verdict = or_refused(schema.validate(body));
    let copy = Document::parse(body.to_xml().ok()?.as_bytes()).ok()?;
    assert_eq!(or_refused(schema.validate(copy.root())), verdict);
    verdict
}
