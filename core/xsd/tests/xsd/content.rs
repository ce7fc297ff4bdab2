//! Which children may follow which.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tessera_xsd::Schema;

use super::{VALID, assert_verdicts, compile, validate, xsd};

const NAMES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Debug)]
struct Particle(Term, usize, Option<usize>);

#[derive(Clone, Debug)]
enum Term {
    Element(&'static str),
    Sequence(Vec<Particle>),
    Choice(Vec<Particle>),
}

cases! {
    all_takes_each_of_its_elements_once_in_any_order:
    r#"<xs:element name="r"><xs:complexType><xs:all minOccurs="0">
         <xs:element name="a"/><xs:element name="b" minOccurs="0"/><xs:element name="c"/>
       </xs:all></xs:complexType></xs:element>"#,
    [
        ("<r/>", VALID),
        ("<r><c/><a/></r>", VALID),
        ("<r><b/><c/><a/></r>", VALID),
        ("<r><c/></r>", "it ends too soon; expected `a` or `b`"),
        ("<r><a/><c/><a/></r>", "it is out of place; expected `b`"),
    ];

    only_mixed_content_has_text_between_its_elements:
    r#"<xs:element name="m"><xs:complexType mixed="true"><xs:sequence><xs:element name="a"/></xs:sequence></xs:complexType></xs:element>
       <xs:element name="r"><xs:complexType><xs:sequence><xs:element name="a"/></xs:sequence></xs:complexType></xs:element>"#,
    [
        ("<m>x<a/>y</m>", VALID),
        ("<m>x</m>", "ends too soon"),
        ("<r> <a/><!-- x -->\n</r>", VALID),
        ("<r><a/><![CDATA[x]]></r>", "text is not allowed"),
        ("<r><a/>\u{a0}</r>", "text is not allowed"),
    ];
}

impl Particle {
    fn xsd(&self) -> String {
        let max = self.2.map_or("unbounded".into(), |it| it.to_string());
        let counts = format!(r#"minOccurs="{}" maxOccurs="{max}""#, self.1);
        let group = |order, particles: &[Self]| {
            let inner = String::from_iter(particles.iter().map(Self::xsd));
            format!("<xs:{order} {counts}>{inner}</xs:{order}>")
        };
        match &self.0 {
            Term::Element(name) => format!(r#"<xs:element name="{name}" {counts}/>"#),
            Term::Sequence(particles) => group("sequence", particles),
            Term::Choice(particles) => group("choice", particles),
        }
    }

    /// Every place where it could end, by trying all counts from each place where it could start.
    fn ends(&self, children: &[&str], mut places: BTreeSet<usize>) -> BTreeSet<usize> {
        let mut ends = BTreeSet::new();
        for count in 0..=self.2.unwrap_or(self.1 + children.len()) {
            if count >= self.1 {
                ends.extend(&places);
            }
            places = match &self.0 {
                Term::Element(name) => {
                    let fitting = places.iter().filter(|&&at| children.get(at) == Some(name));
                    fitting.map(|at| at + 1).collect()
                }
                Term::Sequence(all) => all.iter().fold(places, |at, it| it.ends(children, at)),
                Term::Choice(all) => {
                    let ends = all.iter().flat_map(|it| it.ends(children, places.clone()));
                    ends.collect()
                }
            };
        }
        ends
    }
}

fn particles() -> impl Strategy<Value = Particle> {
    let counted = |term: BoxedStrategy<Term>| {
        let counts = (0..3_usize, prop::option::weighted(0.7, 0..3_usize));
        (term, counts).prop_map(|(term, (min, more))| {
            Particle(term, min, more.map(|more| (min + more).max(1)))
        })
    };
    let element = prop::sample::select(&NAMES[..]).prop_map(Term::Element);
    counted(element.boxed()).prop_recursive(3, 8, 3, move |inner| {
        let some = prop::collection::vec(inner, 1..3);
        counted(
            prop_oneof![
                some.clone().prop_map(Term::Sequence),
                some.prop_map(Term::Choice)
            ]
            .boxed(),
        )
    })
}

fn root(model: &str) -> String {
    let content = format!("<xs:complexType><xs:sequence>{model}</xs:sequence></xs:complexType>");
    format!(r#"<xs:element name="r">{content}</xs:element>"#)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        max_global_rejects: 100_000,
        ..ProptestConfig::default()
    })]

    /// The children grow one at a time and stay near what is valid, which random ones seldom are.
    #[test]
    fn children_are_valid_exactly_if_some_count_of_each_particle_gives_them(
        model in particles(),
        names in prop::collection::vec((prop::sample::select(&NAMES[..]), 0..3_usize), 16),
    ) {
        let schema = Schema::parse(xsd(&root(&model.xsd())).as_bytes());
        prop_assume!(!schema.as_ref().is_err_and(|it| it.problem.contains("ambiguous")));
        let (schema, mut children) = (schema.unwrap(), Vec::new());
        for name in names.into_iter().flat_map(|(name, more)| vec![name; 1 + more]) {
            children.push(name);
            let tags = String::from_iter(children.iter().map(|it| format!("<{it}/>")));
            let outcome = validate(&schema, &format!("<r>{tags}</r>"));
            let ends = model.ends(&children, BTreeSet::from([0]));
            prop_assert_eq!(outcome.is_ok(), ends.contains(&children.len()), "{}", tags);
            if children.len() > 8 || outcome.is_err_and(|it| it.problem.contains("out of place")) {
                children.pop();
            }
        }
    }
}

#[test]
fn large_counts_are_exact() {
    let schema = compile(&root(
        r#"<xs:sequence maxOccurs="100"><xs:element name="a" maxOccurs="100"/></xs:sequence>"#,
    ));
    let with = |count| format!("<r>{}</r>", "<a/>".repeat(count));
    assert_verdicts(
        &schema,
        &[(&with(10_000), VALID), (&with(10_001), "no more elements")],
    );
}

#[test]
fn counts_that_leave_many_readings_open_cannot_take_long() {
    let schema = compile(&root(
        r#"<xs:sequence maxOccurs="unbounded"><xs:element name="a" minOccurs="200" maxOccurs="400"/></xs:sequence>"#,
    ));
    let with = |count| format!("<r>{}</r>", "<a/>".repeat(count));
    assert_verdicts(
        &schema,
        &[(&with(450), VALID), (&with(100_000), "in too many ways")],
    );
}

#[test]
fn an_error_names_only_the_first_of_many_that_could_follow() {
    let optional = |n| format!(r#"<xs:element name="e{n}" minOccurs="0"/>"#);
    let schema = compile(&root(&String::from_iter((0..500).map(optional))));
    assert_verdicts(&schema, &[("<r><x/></r>", "`e6`, `e7` or another")]);
}
