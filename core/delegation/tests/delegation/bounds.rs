//! Input beyond the limits.

use tessera_delegation::{Error, Grant, Principal, Proof, Sexp, Tag, Validity, limits};

use crate::cast::*;

#[test]
fn oversize_and_over_deep_input_is_refused() {
    let string = |length| Sexp::atom("x".repeat(length));
    assert!(Sexp::parse(string(limits::PROOF_BYTES - 6).transport().as_bytes()).is_ok());
    for input in [
        string(limits::PROOF_BYTES - 5).transport(),
        " ".repeat(limits::PROOF_TEXT_BYTES + 1),
    ] {
        assert!(matches!(
            Proof::parse(input.as_bytes()),
            Err(Error::TooLarge { .. })
        ));
    }
    let nested = |depth| format!("{}{}", "(".repeat(depth), ")".repeat(depth));
    let deepest = Sexp::parse(nested(limits::DEPTH).as_bytes()).unwrap();
    for input in [
        nested(limits::DEPTH + 1),
        "(".repeat(200_000),
        format!("({})", deepest.transport()),
    ] {
        assert!(matches!(
            Proof::parse(input.as_bytes()),
            Err(Error::TooDeep { .. })
        ));
    }
}

#[test]
fn no_proof_can_be_built_that_could_not_be_read_back() {
    let grow = |step: &dyn Fn(&Proof) -> Result<Proof, Error>| {
        let mut proof = grant("a", &who("a"), "x");
        loop {
            match step(&proof) {
                Ok(longer) => proof = longer,
                Err(error) => break (proof.to_string().parse::<Proof>().unwrap(), error),
            }
        }
    };
    let (longest, error) = grow(&|proof| proof.then(&grant("a", &who("a"), "x")));
    assert!(longest.links().len() == limits::SIGNATURES && matches!(error, Error::TooMany { .. }));
    assert!(matches!(
        grow(&|proof| proof.narrow(Tag::all(), Validity::ALWAYS)).1,
        Error::TooDeep { .. }
    ));
    assert!(matches!(
        grow(&|proof| proof.then(&grant("a", &who("a"), &"x".repeat(9000)))).1,
        Error::TooLarge { .. }
    ));
    assert!(matches!(
        grow(&|proof| proof.then(&Proof::hash_identity(&who("a"), &who("a"))?)).1,
        Error::TooMany { .. }
    ));
    assert!(matches!(
        grow(&|proof| proof.quoting(&who("a"))).1,
        Error::TooDeep {
            what: "principals",
            ..
        }
    ));
}

#[test]
fn tags_whose_intersection_would_explode_are_refused() {
    // Each link offers 20 choices in a position of its own, so six links have 64 million combinations.
    let choices = |position| {
        let list = |choice| {
            Tag::list(
                (0..position)
                    .map(|_| Tag::all())
                    .chain([Tag::atom(format!("c{choice}"))]),
            )
        };
        Tag::set((0..20).map(list))
    };
    let rule = |position| {
        let Sexp::List(mut envelope) =
            grant("a", &who("a"), &choices(position).to_string()).to_sexp()
        else {
            panic!()
        };
        envelope.pop().unwrap()
    };
    let proof = Sexp::form(
        "tessera-proof",
        [Sexp::atom("1"), Sexp::form("chain", (0..6).map(rule))],
    );
    assert!(matches!(
        Proof::parse(&proof.canonical()),
        Err(Error::TagsExplode)
    ));
}

#[test]
fn a_request_with_too_many_cases_is_refused() {
    let held = Tag::set(
        (0..2).map(|last| Tag::list((0..15).map(|_| Tag::all()).chain([Tag::atom([last])]))),
    );
    let wanted = Tag::list((0..16).map(|_| Tag::set([Tag::atom([0]), Tag::atom([1])])));
    assert!(matches!(held.covers(&wanted), Err(Error::TagsExplode)));
}

#[test]
fn long_plain_sets_are_no_explosion() {
    let accounts =
        |from: u32| Tag::set((from..from + 3000).map(|number| Tag::atom(number.to_string())));
    let both = accounts(0).intersect(&accounts(2999)).unwrap();
    assert_eq!(both, tag("2999"));
    assert!(accounts(0).covers(&accounts(0)).unwrap());
}

#[test]
fn a_threshold_has_a_bounded_number_of_members() {
    let members: Vec<_> = (0..=limits::MEMBERS)
        .map(|number| Principal::channel("n", &number.to_string()))
        .collect();
    assert!(matches!(
        Principal::all_of(&members),
        Err(Error::TooMany { .. })
    ));
}

#[test]
fn a_proof_of_exactly_the_limit_is_the_largest() {
    let sign = |length| {
        Grant::new(&who("a"), &who("b"), Tag::atom("x".repeat(length)), hour()).sign(&key("a"))
    };
    let room = limits::PROOF_BYTES - sign(10_000).unwrap().to_sexp().canonical().len();
    sign(10_000 + room)
        .unwrap()
        .to_string()
        .parse::<Proof>()
        .unwrap();
    assert!(matches!(sign(10_001 + room), Err(Error::TooLarge { .. })));
}
