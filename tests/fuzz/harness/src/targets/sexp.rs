//! S-expressions, and the tags and principals that are written in them.

use tessera_delegation::{Error, Principal, Sexp, Tag};

use crate::{Target, assert_one_line, or_refused, reshape};

/// S-expressions. A list of three is also taken as two tags and a request.
pub const SEXP: Target = Target {
    name: "sexp",
    seeds: || SEEDS.map(Vec::from).into(),
    check: |input| check(input).is_some(),
    syntax: Some(&reshape::SEXP),
};

const SEEDS: [&str; 8] = [
    r#"(3:abc "a\n\x41\101" 2#61 62# |YWJj| [text/plain]x {KDE6YSk=}) ; comment"#,
    "{KDE6YVsxOmhdMTpiKCkp}",
    "((f (* set x y (z))) (f (* prefix x) (*)) (f x w))",
    r#"((* range numeric ge "1" l "10.5") (* and (* prefix "1") (* range alpha le b)) "10")"#,
    r#"((* range date g "2026-05-01") (* range date (le "2027-01-01_12:00:00")) "2026-06-01T00:00:00Z")"#,
    r#"((* set (* range time l "12:00:00") (* range binary ge #01#)) (* prefix "") "09:00:00")"#,
    r#"(k-of-n "1" "2" (name (public-key k) a b) (quoting (channel tls c) (user i s)))"#,
    "(all-of (hash sha256 thirty-two-bytes-of-a-hash-value) (user i s))",
];

fn check(input: &[u8]) -> Option<()> {
    if let Ok(text) = str::from_utf8(input) {
        or_refused(text.parse::<Tag>());
    }
    let sexp = or_refused(Sexp::parse(input))?;
    assert_one_line(&sexp.to_string());
    for text in [sexp.to_string(), format!("{sexp:#}"), sexp.transport()] {
        match Sexp::parse(text.as_bytes()) {
            Err(Error::TooLarge { .. }) => {}
            outcome => assert_eq!(outcome.unwrap(), sexp),
        }
    }
    assert_eq!(Sexp::parse(&sexp.canonical()).unwrap(), sexp);

    if let Some(principal) = or_refused(Principal::from_sexp(&sexp)) {
        assert_one_line(&principal.to_string());
        assert_eq!(
            Principal::from_sexp(&principal.to_sexp()).unwrap(),
            principal
        );
    }
    if let Sexp::List(items) = &sexp
        && let [one, other, request] = &items[..]
    {
        check_tags(one, other, request);
    }
    Some(())
}

/// An intersection allows a request just when both tags do, and covering is transitive.
fn check_tags(one: &Sexp, other: &Sexp, request: &Sexp) -> Option<()> {
    let (one, other, request) = (tag(one)?, tag(other)?, literal(request)?);
    let both = tag(&one.intersect(&other).ok()?.to_sexp())?;
    let allows = |tag: &Tag| tag.covers(&request).ok();
    assert_eq!(allows(&both)?, allows(&one)? && allows(&other)?, "{both}");
    assert!(!(one.covers(&other).ok()? && allows(&other)?) || allows(&one)?);
    Some(())
}

fn tag(sexp: &Sexp) -> Option<Tag> {
    let tag = or_refused(Tag::from_sexp(sexp))?;
    assert_eq!(Tag::from_sexp(&tag.to_sexp()).unwrap(), tag);
    Some(tag)
}

/// A request in which a star is only a star.
fn literal(sexp: &Sexp) -> Option<Tag> {
    match sexp {
        Sexp::Atom(bytes) => Some(Tag::atom(&**bytes)),
        Sexp::List(items) => items
            .iter()
            .map(literal)
            .collect::<Option<Vec<_>>>()
            .map(Tag::list),
        Sexp::Hinted { .. } => None,
    }
}
