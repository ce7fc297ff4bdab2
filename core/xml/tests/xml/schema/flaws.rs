//! Schemas with mistakes in them, which still serve as far as they can.

use super::{VALID, Verdict, assert_verdicts, check, compile};

/// `definitions` give the type `t` to the element `e`, and have this flaw.
#[track_caller]
fn assert_flawed(definitions: &str, flaw: &str, verdicts: &[Verdict<'_>]) {
    let elements = r#"<xs:element name="e" type="t" nillable="true"/><xs:element name="sound"/>"#;
    let schema = compile(&[definitions, elements].concat());
    let flaws = schema.flaws();
    let is_reported = flaws.iter().any(|it| it.to_string().contains(flaw));
    assert!(is_reported, "{flaws:?}, not {flaw}");
    assert_verdicts(&schema, &[("<sound/>", VALID)]);
    assert_verdicts(&schema, verdicts);
}

fn complex(content: &str) -> String {
    format!(r#"<xs:complexType name="t">{content}</xs:complexType>"#)
}

fn extending(kind: &str, base: &str, content: &str) -> String {
    let extension = format!(r#"<xs:extension base="{base}">{content}</xs:extension>"#);
    complex(&format!("<xs:{kind}Content>{extension}</xs:{kind}Content>"))
}

fn simple(content: &str) -> String {
    format!(r#"<xs:simpleType name="t">{content}</xs:simpleType>"#)
}

fn restricted(base: &str, facet: &str, value: &str) -> String {
    simple(&format!(
        r#"<xs:restriction base="{base}"><xs:{facet} value="{value}"/></xs:restriction>"#
    ))
}

fn group(name: &str, content: &str) -> String {
    format!(r#"<xs:group name="{name}"><xs:sequence>{content}</xs:sequence></xs:group>"#)
}

const X: &str = r#"<xs:sequence><xs:element name="x"/></xs:sequence>"#;

#[test]
fn an_element_that_is_left_without_a_type_is_refused() {
    let groups = |count: usize, uses| {
        let next = |n| format!(r#"<xs:group ref="g{}"/>"#, n + 1).repeat(uses);
        let all = (0..count).map(|n| group(&format!("g{n}"), &next(n)));
        complex(r#"<xs:group ref="g0"/>"#) + &String::from_iter(all)
    };
    let unions = String::from_iter((0..40).map(|n| {
        let union = format!(r#"<xs:union memberTypes="u{0} u{0}"/>"#, n + 1);
        format!(r#"<xs:simpleType name="u{n}">{union}</xs:simpleType>"#)
    }));
    let empty = r#"<xs:complexType name="empty"/>"#;
    let own_group = r#"<xs:group ref="g"/>"#;
    for (definitions, flaw) in [
        (String::new(), "no type is named `t`"),
        (
            restricted("xs:decimal", "maxInclusive", "1,000"),
            "`1,000` cannot limit",
        ),
        (simple(""), "no restriction, list or union"),
        (restricted("t", "length", "1"), "by means of itself"),
        (
            restricted("empty", "length", "1") + empty,
            "needs a simple type",
        ),
        (restricted("xs:string", "pattern", "("), "element `pattern`"),
        (restricted("u0", "pattern", ".") + &unions, "too many types"),
        (
            complex(own_group) + &group("g", own_group),
            "by means of itself",
        ),
        (groups(40, 2), "too large"),
        (groups(2000, 1), "too deeply"),
        (complex("<xs:simpleContent/>"), "has no base"),
        (
            extending("simple", "absent", ""),
            "no type is named `absent`",
        ),
        (
            extending("simple", "empty", "") + empty,
            "its base has no text",
        ),
        (
            extending("complex", "xs:int", X),
            "its base has simple content",
        ),
    ] {
        assert_flawed(
            &definitions,
            flaw,
            &[("<e/>", flaw), ("<e xsi:nil='1'/>", flaw)],
        );
    }

    let flaw = "no element is named `x`";
    let optional = r#"<xs:sequence><xs:element ref="x" minOccurs="0"/></xs:sequence>"#;
    assert_flawed(
        &complex(optional),
        flaw,
        &[("<e/>", VALID), ("<e><x/></e>", flaw)],
    );
    let (own_head, flaw) = (
        r#"<xs:element name="x" substitutionGroup="x"/>"#,
        "by means of itself",
    );
    assert_flawed(own_head, flaw, &[("<x/>", flaw)]);
}

#[test]
fn an_attribute_that_is_left_without_a_type_is_refused_where_it_appears() {
    let (attribute, flaw) = (
        r#"<xs:attribute name="a" type="absent" default="1"/>"#,
        "`absent`",
    );
    assert_flawed(
        &complex(attribute),
        flaw,
        &[("<e/>", VALID), ("<e a='1'/>", flaw)],
    );
}

#[test]
fn any_other_part_that_cannot_be_read_is_reported_and_ignored() {
    let constrained = |constraint: &str| {
        format!(
            r#"{}<xs:element name="k">{constraint}</xs:element>"#,
            complex("")
        )
    };
    let selecting = |xpath| format!(r#"<xs:selector xpath="{xpath}"/><xs:field xpath="."/>"#);
    let (one, text, twice) = ("<e>1</e>", "<e>xx</e>", "<k><a/><a/></k>");
    #[rustfmt::skip]
    let rows = [
        (restricted("xs:int", "length", "-1"), "`-1` cannot limit this type", one, text),
        (restricted("xs:int", "whiteSpace", "trim"), "no way to treat spaces", one, text),
        (restricted("absent", "length", "1"), "no type is named `absent`", one, text),
        (simple("<xs:list/>"), "`itemType` is missing", text, "<e><x/></e>"),
        (simple(r#"<xs:union memberTypes="absent xs:int"/>"#), "`absent`", one, text),
        (extending("complex", "absent", X), "`absent`", "<e><x/></e>", "<e a=''><x/></e>"),
        (complex(r#"<xs:group ref="g"/>"#), "no group is named `g`", "<e/>", "<e><x/></e>"),
        (complex(&X.replacen('>', r#" maxOccurs="all">"#, 1)), "`all`, not a count", "<e><x/></e>", "<e><x/><x/></e>"),
        (complex(r#"<xs:attribute ref="o:a" use="required"/>"#), "no attribute is named `o:a`", "<e o:a=''/>", "<e/>"),
        (complex(r#"<xs:attributeGroup ref="a"/>"#), "no attributeGroup is named `a`", "<e/>", "<e a=''/>"),
        (complex(r#"<xs:anyAttribute processContents="some"/>"#), "no way to process", "<e/>", "<e a=''/>"),
        (complex("<xs:assert test='false()'/>"), "XML Schema 1.0 has no such element here", "<e/>", one),
        (complex("<xs:sequence><xs:attribute name='a'/></xs:sequence>"), "no such element here", "<e/>", "<e a=''/>"),
        (complex("<xs:attribute name='a' type='xs:int'/><xs:attribute name='a'/>"), "an earlier attribute has its name", "<e a='1'/>", "<e a=''/>"),
        (complex("") + &restricted("xs:int", "minInclusive", "1"), "a later definition has its name", one, "<e/>"),
        (restricted("absent", "maxInclusive", "100"), "no type is named `absent`", "<e>20</e>", "<e>999</e>"),
        (complex("") + r#"<xs:element name="x" type="xs:int" substitutionGroup="h"/>"#, "`h`", "<x>1</x>", "<x/>"),
        (constrained(r#"<xs:key name="k"/>"#), "it has no selector", twice, one),
        (constrained(&format!(r#"<xs:key name="k">{}</xs:key>"#, selecting("a[1]"))), "not a path that it can have", twice, one),
        (constrained(&format!(r#"<xs:keyref name="r" refer="k">{}</xs:keyref>"#, selecting("a"))), "no key is named `k`", twice, one),
    ];
    let bad_paths = [("@a", "."), ("a", "@a/b")].map(|(selector, field)| {
        let parts = selecting(selector).replace(r#"".""#, &format!(r#""{field}""#));
        let key = constrained(&format!(r#"<xs:key name="k">{parts}</xs:key>"#));
        (key, "not a path that it can have", twice, one)
    });
    for (definitions, flaw, valid, invalid) in rows.into_iter().chain(bad_paths) {
        let flaw = format!("{flaw}; it is ignored");
        assert_flawed(&definitions, &flaw, &[(valid, VALID), (invalid, "line 1")]);
    }
}

#[test]
fn a_value_that_its_own_type_refuses_is_reported_and_lets_no_other_in() {
    let flaw = "the value is not an xs:int";
    let enumeration = restricted("xs:int", "enumeration", "xx");
    assert_flawed(&enumeration, flaw, &[("<e>1</e>", "must be one of")]);
    let fixed = complex(r#"<xs:attribute name="a" type="xs:int" fixed="xx"/>"#);
    assert_flawed(&fixed, flaw, &[("<e/>", VALID), ("<e a='1'/>", flaw)]);
}

#[test]
fn a_mistake_with_a_plain_meaning_is_taken_as_meant() {
    let late = r#"<xs:simpleContent><xs:extension base="xs:int"/></xs:simpleContent><xs:attribute name="a" use="required"/>"#;
    let all = |name| format!(r#"<xs:all><xs:element name="{name}"/></xs:all>"#);
    let substitute = r#"<xs:element name="h" type="xs:int"/><xs:element name="m" type="xs:string" substitutionGroup="h"/>"#;
    #[rustfmt::skip]
    let rows = [
        (restricted("xs:int", "length", "2"), "<e>01</e>", "<e>1</e>"),
        (restricted("xs:double", "fractionDigits", "1"), "<e>1.5</e>", "<e>1.25</e>"),
        (restricted("xs:string", "totalDigits", "2"), "<e>10</e>", "<e>x</e>"),
        (restricted("xs:string", "maxInclusive", "100"), "<e> 20 </e>", "<e>x</e>"),
        (restricted("xs:int", "maxInclusive", "5").replace("xs:max", "max"), "<e>5</e>", "<e>6</e>"),
        (complex(&X.replacen('>', r#" maxOccurs="0">"#, 1)), "<e/>", "<e><x/></e>"),
        (complex(&X.replacen('>', r#" maxOccurs="99999999999999999999">"#, 1)), "<e><x/><x/></e>", "<e/>"),
        (extending("complex", "b", &all("y")) + &complex(&all("x")).replace(r#""t""#, r#""b""#), "<e><y/><x/></e>", "<e><y/></e>"),
        (complex(late), "<e a=''>1</e>", "<e>1</e>"),
        (complex(&X.replacen('>', r#" minOccurs="2">"#, 1)), "<e><x/><x/></e>", "<e><x/></e>"),
        (complex(r#"<xs:sequence><xs:element ref="h"/></xs:sequence>"#) + substitute, "<e><m>x</m></e>", "<e><h>x</h></e>"),
    ];
    for (definitions, valid, invalid) in rows {
        let definitions = definitions + r#"<xs:element name="e" type="t"/>"#;
        check(&definitions, &[(valid, VALID), (invalid, "line 1")]);
    }
}
