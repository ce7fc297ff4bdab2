//! Complex types: attributes, derivation, wildcards, presets and substitution.

use super::VALID;

cases! {
    attributes_are_declared_typed_and_present:
    r#"<xs:element name="r"><xs:complexType>
         <xs:attribute name="n" type="xs:int" use="required"/><xs:attribute ref="g"/><xs:attributeGroup ref="outer"/>
       </xs:complexType></xs:element>
       <xs:attribute name="g" type="xs:boolean" fixed="true"/>
       <xs:attributeGroup name="outer"><xs:attributeGroup ref="inner"/></xs:attributeGroup>
       <xs:attributeGroup name="inner"><xs:attribute name="v" type="xs:decimal" fixed="1.0"/></xs:attributeGroup>"#,
    [
        ("<r n='1' g='1' v='1' xsi:schemaLocation='a b'/>", VALID),
        ("<r/>", "the attribute `n` is missing"),
        ("<r n='x'/>", "in `n`, the value is not an xs:int"),
        ("<r n='1' g='x'/>", "is not an xs:boolean"),
        ("<r n='1' g='false'/>", "in `g`, the value must be `true`"),
        ("<r n='1' v='2'/>", "the value must be `1.0`"),
        ("<r n='1' o:v='1'/>", "it has no attribute `v` in `urn:other`"),
        ("<r n='1' xml:lang='en'/>", "it has no attribute `lang`"),
        ("<r n='1'>text</r>", "text is not allowed"),
        ("~<r n='1'>\n</r>", VALID),
        ("<o:r n='1'/>", "no global element `r` in `urn:other`"),
    ];

    a_restriction_of_simple_content_narrows_text_and_attributes:
    r#"<xs:complexType name="amount"><xs:simpleContent><xs:extension base="xs:decimal">
         <xs:attribute name="currency" use="required"/><xs:attribute name="note"/><xs:attribute name="day"/>
         <xs:anyAttribute namespace="urn:other" processContents="skip"/>
       </xs:extension></xs:simpleContent></xs:complexType>
       <xs:element name="fee"><xs:complexType><xs:simpleContent><xs:restriction base="amount">
         <xs:minInclusive value="0"/><xs:attribute name="note" use="prohibited"/><xs:attribute name="day" type="xs:date"/>
       </xs:restriction></xs:simpleContent></xs:complexType></xs:element>"#,
    [
        ("<fee currency='EUR'>1</fee>", VALID),
        ("<fee currency='EUR'>-1</fee>", "must be at least 0"),
        ("<fee currency='EUR'>1<b/></fee>", "element `b`: only text"),
        ("<fee>1</fee>", "`currency` is missing"),
        ("<fee currency='EUR' note=''>1</fee>", "no attribute `note`"),
        ("<fee currency='EUR' day='x'>1</fee>", "xs:date"),
        ("<fee currency='EUR' o:a=''>1</fee>", "no attribute `a`"),
    ];

    an_extension_comes_after_all_of_its_base:
    r###"<xs:complexType name="base">
         <xs:choice><xs:element name="a"/><xs:element name="b"/></xs:choice>
         <xs:attribute name="n" type="xs:int"/><xs:anyAttribute namespace="urn:other" processContents="skip"/>
       </xs:complexType>
       <xs:group name="more"><xs:sequence><xs:element name="c"/></xs:sequence></xs:group>
       <xs:element name="longer"><xs:complexType><xs:complexContent><xs:extension base="base">
         <xs:group ref="more" maxOccurs="2"/><xs:anyAttribute namespace="##local" processContents="skip"/>
       </xs:extension></xs:complexContent></xs:complexType></xs:element>
       <xs:element name="same"><xs:complexType><xs:complexContent><xs:extension base="base"/></xs:complexContent></xs:complexType></xs:element>"###,
    [
        ("<longer o:x='' y=''><b/><c/><c/></longer>", VALID),
        ("<longer xs:x=''><b/><c/></longer>", "no attribute `x`"),
        ("<longer n='x'><b/><c/></longer>", "xs:int"),
        ("<longer><c/></longer>", "element `c`: it is out of place; expected `a` or `b`"),
        ("<longer><a/></longer>", "element `longer`: it ends too soon; expected `c`"),
        ("<same o:x=''><a/></same>", VALID),
        ("<same><a/><c/></same>", "expected no more elements"),
    ];

    an_extension_that_adds_no_element_keeps_its_bases_content:
    r#"<xs:complexType name="text"><xs:simpleContent><xs:extension base="xs:int"/></xs:simpleContent></xs:complexType>
       <xs:complexType name="plain"><xs:sequence><xs:element name="a" minOccurs="0"/></xs:sequence></xs:complexType>
       <xs:element name="t"><xs:complexType><xs:complexContent><xs:extension base="text"><xs:sequence/></xs:extension></xs:complexContent></xs:complexType></xs:element>
       <xs:element name="p"><xs:complexType><xs:complexContent><xs:extension base="plain"/></xs:complexContent></xs:complexType></xs:element>
       <xs:element name="none"><xs:complexType><xs:choice>
         <xs:element name="a" minOccurs="0" maxOccurs="0"/><xs:element name="b" maxOccurs="2"/>
       </xs:choice></xs:complexType></xs:element>"#,
    [
        ("<t>1</t>", VALID),
        ("<t>x</t>", "xs:int"),
        ("<p><a/></p>", VALID),
        ("<p>x</p>", "text is not allowed"),
        ("~<none><a/></none>", "expected `b`"),
        ("~<none/>", "expected `b`"),
    ];

    xsi_type_names_a_derived_type_that_is_not_blocked:
    r#"<xs:complexType name="party" abstract="true"/>
       <xs:complexType name="firm" block="extension"><xs:complexContent><xs:extension base="party"/></xs:complexContent></xs:complexType>
       <xs:complexType name="bank"><xs:complexContent><xs:extension base="firm"/></xs:complexContent></xs:complexType>
       <xs:element name="party" type="party"/><xs:element name="firm" type="firm"/>
       <xs:element name="n" type="xs:decimal"/><xs:element name="exact" type="xs:decimal" block="restriction"/>
       <xs:element name="open" type="xs:decimal" block="extension substitution"/>
       <xs:element name="either"><xs:simpleType><xs:union memberTypes="xs:int xs:date"/></xs:simpleType></xs:element>
       <xs:element name="any"/>"#,
    [
        ("<party/>", "its type is abstract"),
        ("<party xsi:type='party'/>", "its type is abstract"),
        ("<party xsi:type='bank'/>", VALID),
        ("<party xsi:type='o:bank'/>", "the schema lacks its xsi:type"),
        ("<firm xsi:type='bank'/>", "cannot replace"),
        ("<n xsi:type='xs:byte'>1</n>", VALID),
        ("<n xsi:type='xs:byte'>1.5</n>", "xs:byte"),
        ("<n xsi:type='xs:string'>1</n>", "cannot replace"),
        ("<exact xsi:type='xs:decimal'>1</exact>", VALID),
        ("<exact xsi:type='xs:int'>1</exact>", "cannot replace"),
        ("<open xsi:type='xs:int'>1</open>", VALID),
        ("<either xsi:type='xs:short'>1</either>", VALID),
        ("<either xsi:type='xs:long'>1</either>", "cannot replace"),
        ("<any xsi:type='xs:int'>x</any>", "xs:int"),
    ];

    a_preset_fills_an_empty_element_and_a_fixed_one_binds:
    r#"<xs:element name="d" type="xs:int" default="1" nillable="true"/>
       <xs:element name="f" type="xs:decimal" fixed="1.0" nillable="true"/>
       <xs:element name="q" type="xs:QName" fixed="p:a" xmlns:p="urn:other"/>
       <xs:element name="x" type="xs:QName" fixed="xml:lang"/>
       <xs:element name="m" fixed="x"/>"#,
    [
        ("<d/>", VALID),
        ("<d> </d>", "xs:int"),
        ("<d xsi:nil='false'>2</d>", VALID),
        ("<d xsi:nil='true'>2</d>", "it must be empty"),
        ("<d xsi:nil='true'><d/></d>", "it must be empty"),
        ("<d xsi:nil='maybe'/>", "true or false"),
        ("<f/>", VALID),
        ("~<f>01</f>", VALID),
        ("<f xsi:type='xs:decimal'>2</f>", "the value must be `1.0`"),
        ("<f xsi:nil='true'/>", "cannot be nil"),
        ("~<q>o:a</q>", VALID),
        ("<q>a</q>", "the value must be"),
        ("<x>xml:lang</x>", VALID),
        ("<m>x</m>", VALID),
        ("<m>y</m>", "the value must be `x`"),
        ("~<m>x<d/></m>", "only text"),
        ("<m xsi:nil='true'/>", "not nillable"),
    ];

    a_substitute_stands_in_for_its_head_unless_blocked:
    r##"<xs:element name="r"><xs:complexType><xs:choice>
         <xs:element ref="head"/><xs:element ref="closed"/><xs:element ref="exact"/>
       </xs:choice></xs:complexType></xs:element>
       <xs:element name="head" type="xs:decimal" abstract="true"/>
       <xs:element name="member" type="xs:int" substitutionGroup="head"/>
       <xs:element name="heir" substitutionGroup="member"/>
       <xs:element name="closed" block="substitution"/><xs:element name="outsider" substitutionGroup="closed"/>
       <xs:element name="exact" type="xs:decimal" block="restriction"/><xs:element name="narrow" type="xs:int" substitutionGroup="exact"/>"##,
    [
        ("<r><member>1</member></r>", VALID),
        ("<r><heir>1</heir></r>", VALID),
        ("<r><heir>1.5</heir></r>", "xs:int"),
        ("<r><head>1</head></r>", "it is abstract"),
        ("<r><outsider/></r>", "out of place"),
        ("~<r><narrow>1</narrow></r>", "out of place"),
    ];

    a_type_between_a_substitute_and_its_head_can_block_it:
    r#"<xs:complexType name="a"/>
       <xs:complexType name="b" block="extension"><xs:complexContent><xs:extension base="a"/></xs:complexContent></xs:complexType>
       <xs:complexType name="c"><xs:complexContent><xs:extension base="b"/></xs:complexContent></xs:complexType>
       <xs:element name="a" type="a"/><xs:element name="b" type="b" substitutionGroup="a"/><xs:element name="c" type="c" substitutionGroup="a"/>
       <xs:element name="r"><xs:complexType><xs:sequence><xs:element ref="a"/></xs:sequence></xs:complexType></xs:element>"#,
    [
        ("<r><b/></r>", VALID),
        ("<r><a xsi:type='c'/></r>", VALID),
        ("<r><c/></r>", "out of place"),
    ];

    a_group_cannot_prohibit_an_attribute:
    r#"<xs:complexType name="base"><xs:attribute name="a"/></xs:complexType>
       <xs:attributeGroup name="g"><xs:attribute name="a" use="prohibited"/></xs:attributeGroup>
       <xs:element name="r"><xs:complexType><xs:complexContent>
         <xs:restriction base="base"><xs:attributeGroup ref="g"/></xs:restriction>
       </xs:complexContent></xs:complexType></xs:element>"#,
    [("<r a=''/>", VALID)];

    a_wildcard_takes_its_namespaces_and_checks_as_it_says:
    r###"<xs:element name="n" type="xs:int"/><xs:attribute name="g" type="xs:int"/>
       <xs:element name="strict"><xs:complexType><xs:sequence><xs:any minOccurs="0"/></xs:sequence><xs:anyAttribute/></xs:complexType></xs:element>
       <xs:element name="lax"/>
       <xs:element name="skip"><xs:complexType>
         <xs:sequence><xs:any processContents="skip" namespace="##local"/><xs:element name="n" type="xs:int" minOccurs="0"/></xs:sequence>
         <xs:anyAttribute processContents="skip"/>
       </xs:complexType></xs:element>
       <xs:element name="other"><xs:complexType>
         <xs:sequence><xs:any namespace="##other" processContents="lax"/></xs:sequence>
         <xs:attributeGroup ref="few"/><xs:anyAttribute namespace="##other" processContents="skip"/>
       </xs:complexType></xs:element>
       <xs:attributeGroup name="few"><xs:anyAttribute namespace="##local urn:other"/></xs:attributeGroup>"###,
    [
        ("<strict g='1'><n>1</n></strict>", VALID),
        ("<strict><x xsi:type='xs:anyType'/></strict>", "no global element `x`"),
        ("<strict><x/></strict>", "no global element `x`"),
        ("<strict x=''/>", "no attribute `x`"),
        ("<lax x=''>a<x y=''/>b</lax>", VALID),
        ("~<lax><x xsi:type='o:theirs'/></lax>", VALID),
        ("<lax><x><n>a</n></x></lax>", "xs:int"),
        ("<lax><x g='a'/></lax>", "xs:int"),
        ("<lax><x xsi:type='xs:int'>a</x></lax>", "xs:int"),
        ("<skip g='a'><n a=''>a</n><n>1</n></skip>", VALID),
        ("<skip><n/><n a=''>1</n></skip>", "no attribute `a`"),
        ("<skip><o:x/></skip>", "out of place"),
        ("<other o:a=''><o:x/></other>", VALID),
        ("<other><x/></other>", "expected an element that the wildcard takes"),
        ("<other a=''><o:x/></other>", "no attribute `a`"),
        ("<other xs:a=''><o:x/></other>", "no attribute `a`"),
    ];
}
