//! A body is a customer's, so an error says where and which rule, and nothing of what stood there.

use super::{compile, validate};

const IBAN: &str = "DE89370400440532013000";

#[test]
fn no_error_holds_a_value_of_the_document() {
    let schema = compile(
        r#"<xs:element name="r"><xs:complexType><xs:choice maxOccurs="9">
             <xs:element name="int" type="xs:int"/><xs:element name="fixed" type="xs:string" fixed="x"/>
             <xs:element name="id" type="xs:ID"/><xs:element name="to" type="xs:IDREF"/>
             <xs:element name="key" type="xs:string"/><xs:element name="link" type="xs:string"/>
             <xs:element name="short"><xs:simpleType><xs:restriction base="xs:string"><xs:maxLength value="2"/></xs:restriction></xs:simpleType></xs:element>
             <xs:element name="word"><xs:simpleType><xs:restriction base="xs:string"><xs:pattern value="[a-z]+"/></xs:restriction></xs:simpleType></xs:element>
             <xs:element name="one"><xs:simpleType><xs:restriction base="xs:string"><xs:enumeration value="a"/></xs:restriction></xs:simpleType></xs:element>
             <xs:element name="union"><xs:simpleType><xs:union memberTypes="xs:int xs:date"/></xs:simpleType></xs:element>
             <xs:element name="list"><xs:simpleType><xs:list itemType="xs:int"/></xs:simpleType></xs:element>
           </xs:choice><xs:attribute name="n" type="xs:int"/></xs:complexType>
             <xs:unique name="u"><xs:selector xpath="key"/><xs:field xpath="."/></xs:unique>
             <xs:keyref name="l" refer="u"><xs:selector xpath="link"/><xs:field xpath="."/></xs:keyref>
           </xs:element>"#,
    );
    let texts = "int fixed id to key link short word one union list".split(' ');
    let texts = texts.map(|name| format!("<r><{name}>@</{name}><{name}>@</{name}></r>"));
    let others = [
        "<r n='@'/>",
        "<r>@</r>",
        "<r xsi:type='@'/>",
        "<r><@/></r>",
        "<r @=''/>",
        "<@/>",
    ];
    for document in texts.chain(others.map(String::from)) {
        let error = validate(&schema, &document.replace('@', IBAN)).unwrap_err();
        let shown = format!("{error} {error:?}");
        assert!(
            shown.starts_with("line 1, element") && !shown.contains("0532"),
            "{shown}"
        );
    }
}
