//! The tag algebra, against a separate and plain definition of membership.

use std::cmp::Ordering;

use proptest::prelude::*;
use tessera_delegation::{Sexp, Tag};

use crate::cast::{seeded, tag};

const STRINGS: [&str; 12] = [
    "", "a", "ab", "abc", "b", "*", "1", "01", "10", "2", "-1", "1.5",
];
const NUMBERS: [&str; 6] = ["1", "01", "10", "2", "-1", "1.5"];

#[derive(Clone, Debug)]
pub(crate) enum Model {
    All,
    Atom(&'static str),
    Prefix(&'static str),
    Range(
        &'static str,
        Option<(&'static str, bool)>,
        Option<(&'static str, bool)>,
    ),
    List(Vec<Model>),
    Set(Vec<Model>),
}

impl Model {
    pub(crate) fn contains(&self, request: &Self) -> bool {
        match (self, request) {
            (Self::All, _) => true,
            (Self::Set(members), _) => members.iter().any(|member| member.contains(request)),
            (Self::Atom(ours), Self::Atom(theirs)) => ours == theirs,
            (Self::Prefix(prefix), Self::Atom(string)) => string.starts_with(prefix),
            (Self::List(ours), Self::List(theirs)) => {
                ours.len() <= theirs.len()
                    && ours
                        .iter()
                        .zip(theirs)
                        .all(|(ours, theirs)| ours.contains(theirs))
            }
            (Self::Range(order, low, high), Self::Atom(string)) => {
                let compare = |limit: &str| match *order {
                    "alpha" => Some((*string).cmp(limit)),
                    "binary" => Some((string.len(), *string).cmp(&(limit.len(), limit))),
                    _ => string
                        .parse::<f64>()
                        .ok()?
                        .partial_cmp(&limit.parse().ok()?),
                };
                let inside = |limit: &Option<(&str, bool)>, side| {
                    limit.is_none_or(|(text, closed)| {
                        compare(text) == Some(side)
                            || (closed && compare(text) == Some(Ordering::Equal))
                    })
                };
                compare("0").is_some()
                    && inside(low, Ordering::Greater)
                    && inside(high, Ordering::Less)
            }
            _ => false,
        }
    }

    pub(crate) fn tag(&self) -> Tag {
        match self {
            Self::All => Tag::all(),
            Self::Atom(string) => Tag::atom(string),
            Self::Prefix(prefix) => Tag::prefix(prefix),
            Self::List(items) => Tag::list(items.iter().map(Self::tag)),
            Self::Set(members) => Tag::set(members.iter().map(Self::tag)),
            Self::Range(order, low, high) => {
                let limit = |limit: &Option<(&str, bool)>, word: &str| {
                    limit.map_or(String::new(), |(text, closed)| {
                        format!("{word}{} {text:?}", if closed { "e" } else { "" })
                    })
                };
                tag(&format!(
                    "(* range {order} {} {})",
                    limit(low, "g"),
                    limit(high, "l")
                ))
            }
        }
    }
}

pub(crate) fn any_tag() -> impl Strategy<Value = Model> {
    let range = |order: &'static str, limits: &'static [&'static str]| {
        let limit = || prop::option::of((prop::sample::select(limits), any::<bool>()));
        (limit(), limit()).prop_map(move |(low, high)| Model::Range(order, low, high))
    };
    let string = || prop::sample::select(&STRINGS[..]);
    let leaf = prop_oneof![
        Just(Model::All),
        string().prop_map(Model::Atom),
        string().prop_map(Model::Prefix),
        range("alpha", &STRINGS),
        range("binary", &STRINGS),
        range("numeric", &NUMBERS),
    ];
    leaf.prop_recursive(3, 16, 3, |inner| {
        let some = |most| prop::collection::vec(inner.clone(), 0..=most);
        prop_oneof![some(2).prop_map(Model::List), some(4).prop_map(Model::Set)]
    })
}

/// Every string, and every short list of them.
pub(crate) fn requests() -> Vec<Model> {
    let strings = STRINGS.map(Model::Atom);
    let lists = strings
        .iter()
        .map(|string| Model::List(vec![string.clone()]))
        .chain([Model::List(Vec::new())]);
    let items: Vec<_> = strings.iter().cloned().chain(lists).collect();
    let pairs = items.iter().flat_map(|one| {
        items
            .iter()
            .map(|other| Model::List(vec![one.clone(), other.clone()]))
    });
    items.iter().cloned().chain(pairs).collect()
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn intersection_agrees_with_set_membership(one in any_tag(), two in any_tag(), three in any_tag()) {
        let both = one.tag().intersect(&two.tag()).unwrap();
        let all = both.intersect(&three.tag()).unwrap();
        prop_assert_eq!(&Tag::from_sexp(&all.to_sexp()).unwrap(), &all);
        for request in requests() {
            let (expected, asked) = (one.contains(&request) && two.contains(&request), request.tag());
            prop_assert_eq!(both.covers(&asked).unwrap(), expected, "{} in {}", asked, both);
            prop_assert_eq!(all.covers(&asked).unwrap(), expected && three.contains(&request), "{} in {}", asked, all);
        }
    }

    #[test]
    fn a_tag_covers_another_only_if_it_holds_all_its_requests(held in any_tag(), wanted in any_tag()) {
        prop_assert!(held.tag().covers(&held.tag()).unwrap());
        prop_assert!(held.tag().covers(&held.tag().intersect(&wanted.tag()).unwrap()).unwrap());
        if held.tag().covers(&wanted.tag()).unwrap() {
            prop_assert!(requests().iter().all(|request| held.contains(request) || !wanted.contains(request)));
        }
    }
}

#[test]
fn intersections_take_their_simplest_form() {
    for (one, other, expected) in [
        (
            "(ftp (host a))",
            "(ftp (host a) (dir /x))",
            "(ftp (host a) (dir /x))",
        ),
        (
            "(f (* set read write))",
            "(f (* set write delete))",
            "(f write)",
        ),
        ("(* prefix /a)", "(* prefix /a/b)", "(* prefix /a/b)"),
        ("(* prefix /a)", "(* prefix /b)", "(* set)"),
        (
            "(* range numeric ge 5 le 20)",
            "(* range numeric (g 9.5))",
            "(* range numeric g 9.5 le 20)",
        ),
        ("(* range numeric l 5)", "(* range numeric ge 5)", "(* set)"),
        (
            "(* prefix 1)",
            "(* range numeric le 15)",
            "(* and (* prefix 1) (* range numeric le 15))",
        ),
        ("(f x)", "(f y)", "(* set)"),
        ("*", "(tag (f 12))", "(f \"12\")"),
    ] {
        assert_eq!(
            tag(one).intersect(&tag(other)).unwrap(),
            tag(expected),
            "{one} and {other}"
        );
    }
}

#[test]
fn coverage_follows_each_ordering() {
    for (held, wanted, expected) in [
        ("(* range numeric le 100)", "99.999999999999999999999", true),
        (
            "(* range numeric le 100)",
            "100.00000000000000000001",
            false,
        ),
        ("(* range numeric le 100)", "1e1", false),
        ("(* range numeric ge 0)", "-0", true),
        ("(* range numeric g -2 l -1)", "-1.5", true),
        ("(* range binary le #0100#)", "#0000ff#", true),
        ("(* range binary le #0100#)", "#0101#", false),
        (
            "(* range date ge 2026-01-01 l 2026-02-01)",
            "2026-01-31_23:59:59",
            true,
        ),
        (
            "(* range date ge 2026-01-01 l 2026-02-01)",
            "2026-01-31T23:00:00-05:00",
            false,
        ),
        ("(* range date ge 2026-01-01)", "soon", false),
        (
            "(* range time ge \"09:00:00\" l \"17:00:00\")",
            "\"16:59:59\"",
            true,
        ),
        (
            "(* range time ge \"09:00:00\" l \"17:00:00\")",
            "\"17:00:00\"",
            false,
        ),
        ("(* range alpha ge a l c)", "(* prefix b)", true),
        ("(* prefix #61ff#)", "(* prefix #62#)", false),
        ("(* set (f x) (f y))", "(f (* set x y))", true),
        ("(* set (f x) (f y))", "(f (* set x z))", false),
        ("(f x)", "(f)", false),
        ("(f (*))", "(f)", false),
        ("(f x)", "(*)", false),
    ] {
        assert_eq!(
            tag(held).covers(&tag(wanted)).unwrap(),
            expected,
            "{held} and {wanted}"
        );
    }
}

#[test]
fn users_text_never_becomes_a_wildcard() {
    for words in [&["*"][..], &["*", "prefix", ""], &["*", "set", "x"]] {
        let sent = Tag::from_sexp(&Tag::words(words).to_sexp()).unwrap();
        assert_eq!(sent, Tag::words(words));
        assert!(!sent.covers(&tag("x")).unwrap());
    }
}

#[test]
fn malformed_tags_are_refused() {
    for text in [
        "(* sett a)",
        "(* prefix)",
        "(* prefix (a))",
        "(* range size ge 1)",
        "(* range numeric ge)",
        "(* range numeric ge ten)",
        "(* range numeric ge 1 g 2)",
        "(* range date ge 2026-02-30)",
        "(* and a b)",
        "[hint]a",
    ] {
        assert_eq!(
            text.parse::<Tag>().unwrap_err().reason(),
            "malformed",
            "{text}"
        );
    }
    assert_eq!(tag("(a 12)").to_sexp(), Sexp::form("a", [Sexp::atom("12")]));
}

#[test]
fn covering_takes_apart_sixteen_sets_and_then_says_no() {
    let covered = |sets: usize| {
        let first_y: String = (0..sets)
            .map(|at| format!("(l {}y)", "x ".repeat(at)))
            .collect();
        let held = tag(&format!("(* set {first_y} (l {}))", "x ".repeat(sets)));
        let wanted = tag(&format!("(l {})", "(* set x y)".repeat(sets)));
        held.covers(&wanted).unwrap()
    };
    assert!(covered(16) && !covered(17));
}
