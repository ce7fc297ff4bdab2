//! Schemas that break the rules for schemas, and their nearest neighbours that do not.

use tessera_xsd::Schema;

use super::{DISPUTED, VALID, xmllint, xsd};

/// Definitions, and a part of the error that they earn or [`VALID`]. That starts with [`DISPUTED`]
/// where xmllint does not check the rule.
type Row = (String, &'static str);

const A: &str = "<xs:element name='a'/>";
const SELECTING: &str = "<xs:selector xpath='a'/><xs:field xpath='.'/>";

fn complex(content: &str) -> String {
    format!("<xs:complexType name='t'>{content}</xs:complexType>")
}

fn sequence(particles: &str) -> String {
    format!("<xs:sequence>{particles}</xs:sequence>")
}

fn model(particles: &str) -> String {
    complex(&sequence(particles))
}

fn group(name: &str, particles: &str) -> String {
    format!("<xs:group name='{name}'>{}</xs:group>", sequence(particles))
}

fn simple(content: &str) -> String {
    format!("<xs:simpleType name='t'>{content}</xs:simpleType>")
}

/// `facets` are written `name=value`, and a `!` after the value fixes it.
fn restricted(base: &str, facets: &str) -> String {
    let facets = String::from_iter(facets.split_terminator(' ').map(|facet| {
        let (name, value) = facet.split_once('=').unwrap();
        format!(
            "<xs:{name} value='{}'/>",
            value.replace('!', "' fixed='true")
        )
    }));
    simple(&format!(
        "<xs:restriction base='{base}'>{facets}</xs:restriction>"
    ))
}

fn twice_restricted(base: &str, first: &str, second: &str) -> String {
    restricted(base, first).replace("'t'", "'b'") + &restricted("b", second)
}

/// The type `t`, from the type `b` that has `base` as its content.
fn derived(base: &str, kind: &str, way: &str, content: &str) -> String {
    let body =
        format!("<xs:{kind}Content><xs:{way} base='b'>{content}</xs:{way}></xs:{kind}Content>");
    complex(base).replacen("'t'", "'b'", 1) + &complex(&body)
}

fn narrowed(base: &str, content: &str) -> String {
    derived(base, "complex", "restriction", content)
}

fn element(attributes: &str) -> String {
    format!("<xs:element name='a' {attributes}/>")
}

fn attribute(attributes: &str) -> String {
    format!("<xs:attribute name='a' {attributes}/>")
}

fn constrained(constraints: &str) -> String {
    format!("<xs:element name='e'>{constraints}</xs:element>")
}

#[rustfmt::skip]
fn spelling() -> Vec<Row> {
    let annotated = "<xs:annotation o:a='1'><xs:appinfo>x<o:b typ=''/></xs:appinfo><xs:documentation xml:lang='en'><b/></xs:documentation></xs:annotation>";
    vec![
        (complex("<xs:assert test='false()'/>"), "element `assert`: XML Schema 1.0 has no such element here"),
        (restricted("xs:int", "maxinclusive=5"), "element `maxinclusive`: XML Schema 1.0 has no such"),
        (restricted("xs:int", "maxInclusive=5").replace("xs:max", "max"), "not in XML Schema's namespace"),
        (model(&attribute("")), "no such element here; expected element, group"),
        (complex(&(attribute("") + &sequence(A))), "element `sequence`"),
        (complex(&sequence(A).repeat(2)), "element `sequence`"),
        (complex(&(sequence(A) + annotated)), "element `annotation`"),
        (A.to_owned() + "<xs:import namespace='urn:other'/>", "element `import`"),
        (model("a"), "it cannot hold text"),
        (simple(""), "it needs one of restriction, list, union"),
        (complex("<xs:simpleContent/>"), "it needs one of restriction, extension"),
        (element("typ='xs:int'"), "it cannot have the attribute `typ`"),
        (element("xs:type='xs:int'"), "it cannot have the attribute `type`"),
        (element("minOccurs='0'"), "it cannot have the attribute `minOccurs`"),
        (attribute("use='required'"), "it cannot have the attribute `use`"),
        (model("<xs:element ref='a' type='xs:int'/>") + A, "it cannot have the attribute `type`"),
        (model("<xs:element/>"), "`name` is missing"),
        (restricted("xs:string", "pattern=x").replace(" value='x'", ""), "`value` is missing"),
        (complex(&attribute("use='Required'")), "use is `Required`, and must be one of optional"),
        (element("nillable='yes'"), "nillable is `yes`"),
        (element("block='all'"), "block is `all`"),
        (model(&element("form='Qualified'")), "form is `Qualified`"),
        (complex("<xs:anyAttribute processContents='some'/>"), "processContents is `some`"),
        (complex("<xs:anyAttribute namespace='##Other'/>"), "namespace is `##Other`"),
        ("<xs:element name='a b'/>".into(), "name is `a b`"),
        (model(&element("maxOccurs='Unbounded'")), "`Unbounded`, not a count"),
        (model(&element("minOccurs='2'")), "above its maxOccurs"),
        (element("id='i'") + &attribute("id='i'"), "another element has its id"),
        (element("default='1' fixed='1'"), "both a default and a fixed value"),
        (complex(&attribute("use='required' default='1'")), "its use must be optional"),
        ("<xs:element name='a' type='xs:int'><xs:complexType/></xs:element>".into(), "both name a type and define one"),
        (simple("<xs:list/>"), "either itemType or"),
        (simple("<xs:union/>"), "memberTypes or"),
        (format!("{annotated}<xs:element name='a' id='i' o:typ='x' block=''>{annotated}</xs:element>{annotated}"), VALID),
        (model(&element("minOccurs=' 0 ' maxOccurs='03'")) + "<xs:notation name='n' public='p'/>", VALID),
    ]
}

#[rustfmt::skip]
fn references() -> Vec<Row> {
    let key = |name| format!("<xs:key name='{name}'>{SELECTING}</xs:key>");
    let refers = |fields| format!("<xs:keyref name='r' refer='k'>{SELECTING}{fields}</xs:keyref>");
    let shared = format!("<xs:attributeGroup name='g'>{}</xs:attributeGroup>", attribute(""));
    vec![
        (element("type='absent'"), "no type is named `absent`"),
        (element("type='int'"), "no type is named `int`"),
        (element("type='xsd:int'"), "its prefix is not declared"),
        (element("type='o:t'"), "needs an xs:import of `urn:other`"),
        (element("substitutionGroup='h'"), "no element is named `h`"),
        (model("<xs:element ref='a' minOccurs='0'/>"), "no element is named `a`"),
        (complex("<xs:group ref='g'/>"), "no group is named `g`"),
        (group("unused", &element("type='absent'")), "no type is named `absent`"),
        (complex("<xs:attribute ref='a'/>"), "no attribute is named `a`"),
        (complex("<xs:attribute ref='xml:lang'/>"), "needs an xs:import"),
        (complex("<xs:attributeGroup ref='g'/>"), "no attributeGroup is named `g`"),
        (restricted("absent", ""), "no type is named `absent`"),
        (simple("<xs:union memberTypes='absent xs:int'/>"), "no type is named `absent`"),
        (attribute("type='t'") + &complex(""), "it needs a simple type"),
        (restricted("t", ""), "by means of itself"),
        (group("g", "<xs:group ref='g'/>"), "by means of itself"),
        (element("type='xs:int' substitutionGroup='a'"), "go round"),
        (A.repeat(2), "another element is named `a`"),
        (complex("") + &restricted("xs:int", ""), "another type is named `t`"),
        (complex(&attribute("").repeat(2)), "`a` is given twice"),
        (complex(&(attribute("") + "<xs:attributeGroup ref='g'/>")) + &shared, "`a` is given twice"),
        (complex(&(attribute("type='xs:ID'") + "<xs:attribute name='b' type='xs:ID'/>")), "only one attribute"),
        (constrained(&key("k").repeat(2)), "another constraint is named `k`"),
        (constrained(&refers("")), "no key is named `k`"),
        (constrained(&(key("k") + &refers("<xs:field xpath='@b'/>"))), "as many fields"),
        (constrained("<xs:key name='k'/>"), "it needs one of selector"),
        (constrained(&key("k").replace("'a'", "'a[1]'")), "not a path that it can have"),
        (constrained(&key("k").replace("'a'", "'@a'")), "not a path that it can have"),
        (constrained(&key("k").replace("'.'", "'@a/b'")), "~not a path that it can have"),
        (constrained(&(refers("") + &key("k"))), VALID),
    ]
}

#[rustfmt::skip]
fn values() -> Vec<Row> {
    vec![
        (restricted("xs:string", "maxLength=1O"), "the value is `1O`, and must be a count"),
        (restricted("xs:string", "length=-1"), "must be a count"),
        (restricted("xs:decimal", "maxInclusive=1,000"), "must be an xs:decimal"),
        (restricted("xs:byte", "maxInclusive=300"), "must be an xs:byte"),
        (restricted("xs:decimal", "totalDigits=0"), "at least 1"),
        (restricted("xs:int", "fractionDigits=2"), "~0 for an integer"),
        (restricted("xs:int", "enumeration=x"), "is not an xs:int"),
        (restricted("xs:string", "pattern=("), "element `pattern`"),
        (restricted("xs:string", "whiteSpace=trim"), "value is `trim`"),
        (restricted("xs:token", "whiteSpace=preserve"), "~no milder"),
        (restricted("xs:int", "length=2"), "does not apply"),
        (restricted("xs:string", "maxInclusive=100"), "does not apply"),
        (restricted("xs:double", "fractionDigits=1"), "does not apply"),
        (restricted("xs:boolean", "enumeration=true"), "does not apply"),
        (restricted("xs:NMTOKENS", "totalDigits=1"), "does not apply"),
        (restricted("xs:anySimpleType", ""), "use xs:string"),
        (simple("<xs:union memberTypes='xs:anySimpleType'/>"), "use xs:string"),
        (simple("<xs:list itemType='xs:NMTOKENS'/>"), "cannot be lists"),
        (restricted("xs:string", "maxLength=1 maxLength=2"), "~given twice"),
        (restricted("xs:string", "length=2 maxLength=2"), "together with length"),
        (restricted("xs:int", "maxInclusive=1 maxExclusive=2"), "together with maxInclusive"),
        (restricted("xs:string", "minLength=3 maxLength=2"), "~minLength `3` must be at most maxLength `2`"),
        (restricted("xs:int", "maxExclusive=1 minInclusive=1"), "must be below"),
        (restricted("xs:decimal", "totalDigits=2 fractionDigits=3"), "must be at most totalDigits"),
        (twice_restricted("xs:string", "maxLength=5", "maxLength=6"), "must be at most maxLength `5`"),
        (twice_restricted("xs:int", "minExclusive=5", "minInclusive=5"), "must be above"),
        (twice_restricted("xs:int", "maxInclusive=5", "minInclusive=6"), "must be at most"),
        (twice_restricted("xs:string", "maxLength=5!", "maxLength=4"), "fixes it at `5`"),
        (twice_restricted("xs:string", "enumeration=a", "enumeration=b"), "must be one of"),
        (restricted("xs:int", "").replace("'t'", "'b' final='#all'") + &restricted("b", ""), "final for restriction"),
        (element("type='xs:int' default='x'"), "in `default`, the value is not an xs:int"),
        (attribute("type='xs:int' fixed='x'"), "in `fixed`, the value is not an xs:int"),
        (attribute("type='xs:ID' default='x'"), "an ID can have no default"),
        (element("type='t' default='x'") + &complex(""), "no default or fixed value"),
        (attribute("fixed='1'") + &complex("<xs:attribute ref='a' fixed='2'/>"), "~keep the fixed value"),
        (twice_restricted("xs:decimal", "maxExclusive=5 totalDigits=4!", "maxExclusive=4.0 totalDigits=4 fractionDigits=4"), VALID),
        (twice_restricted("xs:string", "minLength=1 maxLength=5", "minLength=5 whiteSpace=collapse"), VALID),
        (restricted("xs:int", "minInclusive=1 maxInclusive=1 fractionDigits=0"), VALID),
    ]
}

#[rustfmt::skip]
fn content() -> Vec<Row> {
    let all = |particles: &str| format!("<xs:all>{particles}</xs:all>");
    let (optional, any) = (element("minOccurs='0'"), "<xs:any minOccurs='0'/>");
    let member = "<xs:element name='m' type='xs:string' substitutionGroup='a'/>";
    vec![
        (model(&(optional.clone() + A)), "ambiguous: `a`"),
        (model(&(element("maxOccurs='2'") + A)), "~ambiguous: `a`"),
        (model(&format!("<xs:choice>{}{A}</xs:choice>", sequence(&format!("{A}<xs:element name='b'/>")))), "ambiguous"),
        (model(&format!("<xs:sequence maxOccurs='unbounded'>{A}<xs:element name='b'/>{optional}</xs:sequence>")), "ambiguous"),
        (model(&[any, A].concat()), "ambiguous: `a`"),
        (model(&any.repeat(2)), "ambiguous: what a wildcard takes"),
        (model("<xs:element ref='a' minOccurs='0'/><xs:element ref='m'/>") + A + member, "ambiguous: `m`"),
        (complex(&all(&A.repeat(2))), "ambiguous"),
        (model(&(element("type='xs:int'") + A)), "~both must name the same type"),
        (complex(&all(&element("maxOccurs='2'"))), "no element can repeat"),
        (complex("<xs:all maxOccurs='2'/>"), "cannot repeat"),
        (model("<xs:group ref='g'/>") + &format!("<xs:group name='g'>{}</xs:group>", all(A)), "whole content"),
        (element("type='xs:int'") + member, "must derive from that of its group's head"),
        (element("final='#all'") + member, "not final"),
        (model(&(element("minOccurs='2' maxOccurs='2'") + A)), VALID),
        (model(&format!("{A}{optional}<xs:any namespace='##other'/>")), VALID),
        (model(&format!("<xs:sequence maxOccurs='3'>{}</xs:sequence>", element("maxOccurs='3'"))), VALID),
    ]
}

#[rustfmt::skip]
fn derivations() -> Vec<Row> {
    let (one, b) = (sequence(A), "<xs:element name='b'/>");
    let with = |attributes| sequence(&element(attributes));
    let text = "<xs:simpleContent><xs:extension base='xs:int'/></xs:simpleContent>";
    let wild = |attributes| sequence(&format!("<xs:any {attributes}/>"));
    vec![
        (derived(text, "complex", "extension", &one), "its base has simple content"),
        (derived("", "simple", "extension", ""), "no simple content"),
        (complex(&text.replace("simple", "complex")), "it needs xs:simpleContent"),
        (complex(&text.replace("extension", "restriction")), "its base is a simple type"),
        (derived(text, "simple", "restriction", &restricted("xs:string", "").replace(" name='t'", "")), "does not restrict"),
        (derived(&one, "complex", "extension", &sequence(b)).replacen('>', " mixed='true'>", 1), "mixed if and only if"),
        (derived(&one, "complex", "extension", "").replacen('>', " final='extension'>", 1), "final for extension"),
        (derived(&format!("<xs:all>{A}</xs:all>"), "complex", "extension", &sequence(b)), "whole content"),
        (derived(&attribute(""), "complex", "extension", &attribute("")), "given twice"),
        (narrowed(&one, &sequence(&[A, b].concat())), "~`b` may come where that has no place"),
        (narrowed(&sequence(&[A, b].concat()), &sequence(&[b, A].concat())), "~`b` may come where"),
        (narrowed(&one, &with("minOccurs='0'")), "~may end where"),
        (narrowed(&with("maxOccurs='9999999'"), &with("maxOccurs='unbounded'")), "~may come more often"),
        (narrowed(&with("type='xs:int'"), &with("type='xs:long'")), "~does not restrict the one it had"),
        (narrowed(&one, &with("nillable='true'")), "~was not nillable"),
        (narrowed(&with("fixed='1'"), &one), "~keep its fixed value"),
        (narrowed(&wild("namespace='##other'"), &wild("")), "~its wildcard may come"),
        (narrowed(&wild(""), &wild("processContents='skip'")), "~less strictly"),
        (narrowed(&one, &one).replace("'t'", "'t' mixed='true'"), "that is not mixed"),
        (narrowed("", &attribute("")), "`a` is new"),
        (narrowed(&attribute("use='required'"), &attribute("")), "must stay required"),
        (narrowed(&attribute("use='required'"), &attribute("use='prohibited'")), "must stay required"),
        (narrowed(&attribute("type='xs:int'"), &attribute("type='xs:string'")), "does not restrict"),
        (narrowed(&attribute("fixed='1'"), &attribute("fixed='2'")), "~keep its fixed value"),
        (narrowed("", "<xs:anyAttribute/>"), "its anyAttribute takes more"),
        (narrowed(&sequence(&(element("type='xs:long' maxOccurs='unbounded'") + "<xs:any namespace='##other' minOccurs='0'/>")), &with("type='xs:int' minOccurs='2' maxOccurs='5'")), VALID),
        (narrowed(&format!("<xs:choice>{A}{b}</xs:choice><xs:anyAttribute/>"), &(sequence(b) + &attribute("use='required'"))), VALID),
        (narrowed(&wild("maxOccurs='2' processContents='lax'"), &sequence(&[A, "<xs:any namespace='urn:other'/>"].concat())), VALID),
        (derived(text, "simple", "restriction", &restricted("xs:short", "").replace(" name='t'", "")), VALID),
    ]
}

fn assert_rows(rows: Vec<Row>) {
    let wrong = rows.iter().filter_map(|(definitions, expected)| {
        let error = Schema::parse(xsd(definitions).as_bytes()).err();
        let is_right = match &error {
            None => *expected == VALID,
            Some(error) => {
                let part = expected.trim_start_matches(DISPUTED);
                part != VALID && error.line == Some(1) && error.to_string().contains(part)
            }
        };
        (!is_right).then(|| format!("{definitions}: {error:?}, not {expected:?}"))
    });
    assert_eq!(Vec::from_iter(wrong), [""; 0]);
}

#[test]
fn a_schema_with_an_unknown_or_misplaced_part_does_not_load() {
    assert_rows(spelling());
}

#[test]
fn a_schema_with_a_name_that_means_nothing_or_two_things_does_not_load() {
    assert_rows(references());
}

#[test]
fn a_schema_with_a_wrong_facet_or_default_does_not_load() {
    assert_rows(values());
}

#[test]
fn a_schema_with_ambiguous_content_does_not_load() {
    assert_rows(content());
}

#[test]
fn a_schema_with_a_wrong_extension_or_restriction_does_not_load() {
    assert_rows(derivations());
}

#[test]
fn a_schema_that_would_exhaust_memory_or_the_stack_does_not_load() {
    let groups = |count: usize, uses| {
        let next = |n| format!("<xs:group ref='g{}'/>", n + 1).repeat(uses);
        let all = (0..count).map(|n| group(&format!("g{n}"), &next(n)));
        String::from_iter(all) + &group(&format!("g{count}"), A)
    };
    let unions = String::from_iter((0..40).map(|n| {
        let union = simple(&format!("<xs:union memberTypes='u{0} u{0}'/>", n + 1));
        union.replace("'t'", &format!("'u{n}'"))
    }));
    assert_rows(vec![
        (groups(40, 2), "too large"),
        (groups(2000, 1), "too deeply"),
        (
            unions + &restricted("xs:int", "").replace("'t'", "'u40'"),
            "too many types",
        ),
    ]);
}

#[test]
#[ignore = "needs xmllint"]
fn xmllint_loads_the_same_schemas() {
    let rows = [spelling(), references(), values(), content(), derivations()].concat();
    let wrong = rows.iter().filter(|(definitions, expected)| {
        let loads = xmllint(&xsd(definitions), "<none/>").is_ok();
        loads != (*expected == VALID || expected.starts_with(DISPUTED))
    });
    assert_eq!(Vec::from_iter(wrong.cloned()), []);
}
