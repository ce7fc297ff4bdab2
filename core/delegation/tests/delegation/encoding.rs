//! RFC 9804.

use std::io::Write as _;
use std::process::{Command, Stdio};

use proptest::prelude::*;
use tessera_delegation::{Error, Proof, Sexp};

use crate::cast::{grant, seeded, who};

fn any_sexp() -> impl Strategy<Value = Sexp> {
    let string = || {
        prop_oneof![
            prop::collection::vec(any::<u8>(), 0..120),
            prop::collection::vec(b' '..=b'~', 0..12),
            prop::collection::vec(prop::sample::select(b"ab1-*:".to_vec()), 0..4),
        ]
    };
    let leaf = prop_oneof![
        5 => string().prop_map(Sexp::atom),
        1 => (string(), string()).prop_map(|(hint, bytes)| Sexp::Hinted { hint: hint[..].into(), bytes: bytes[..].into() }),
    ];
    leaf.prop_recursive(4, 40, 5, |inner| {
        prop::collection::vec(inner, 0..5).prop_map(Sexp::List)
    })
}

fn encodings(sexp: &Sexp) -> [Vec<u8>; 4] {
    [
        sexp.canonical(),
        sexp.transport().into(),
        sexp.to_string().into(),
        format!("{sexp:#}").into(),
    ]
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_encoding_reads_back(sexp in any_sexp()) {
        for encoded in encodings(&sexp) {
            prop_assert_eq!(&Sexp::parse(&encoded).unwrap(), &sexp);
        }
    }

    #[test]
    fn whatever_is_read_has_a_stable_canonical_form(
        input in prop::collection::vec(prop::sample::select(b"()[]{}|#\"\\:;= \n012axYQ".to_vec()), 0..12),
    ) {
        if let Ok(sexp) = Sexp::parse(&input) {
            prop_assert_eq!(Sexp::parse(&sexp.canonical()).unwrap(), sexp);
        }
    }
}

#[test]
fn every_way_to_write_a_string_means_the_same() {
    let ways = [
        "abc",
        "3:abc",
        "\"abc\"",
        "3\"abc\"",
        "#616263#",
        "3# 61 62\n63 #",
        "|YWJj|",
        "3| YW Jj |",
        "{MzphYmM=}",
    ];
    for text in ways.into_iter().chain([
        "{MzphYmM}",
        r#""\x61\142c""#,
        "\"a\\\r\nbc\"",
        " abc ; comment\r\n",
    ]) {
        assert_eq!(
            Sexp::parse(text.as_bytes()).unwrap(),
            Sexp::atom("abc"),
            "{text}"
        );
    }
    assert_eq!(
        Sexp::parse(br#""\a\b\t\v\n\f\r\"\'\?\\""#).unwrap(),
        Sexp::atom("\x07\x08\t\x0b\n\x0c\r\"'?\\")
    );
}

#[test]
fn malformed_input_is_refused_with_its_cause() {
    for (text, cause) in [
        ("", "ends where a value"),
        ("(a", "`)` is missing"),
        (")", "closes nothing"),
        ("(a))", "more after the end"),
        ("4:abc", "past the end"),
        ("99999999999999999999999:a", "past the end"),
        ("03:abc", "starts with a zero"),
        ("2\"abc\"", "as long as its prefix"),
        ("\"abc", "closing quote"),
        ("\"\\400\"", "numeric escape"),
        ("\"\\q\"", "unknown escape"),
        ("#616#", "hexadecimal"),
        ("|YR==|", "base64"),
        ("{KGEp}", "a length and a colon"),
        ("{KDE6YS", "cut short"),
        ("[a b", "`]` is missing"),
        ("(a 12)", "needs quotes"),
        ("(a @)", "between quotes"),
    ] {
        let error = Sexp::parse(text.as_bytes()).unwrap_err();
        assert!(error.to_string().contains(cause), "{text}: {error}");
    }
}

#[test]
fn a_later_version_and_an_unknown_field_are_refused() {
    let text = grant("owner", &who("a"), "x").to_sexp().to_string();
    assert!(matches!(
        text.replacen("\"1\"", "\"2\"", 1).parse::<Proof>(),
        Err(Error::Version { .. })
    ));
    let extended = text.replace("(propagate)", "(propagate) (only-on mondays)");
    assert!(matches!(
        extended.parse::<Proof>(),
        Err(Error::Unexpected { .. })
    ));
}

fn sexp_conv(syntax: &str, input: &[u8]) -> Vec<u8> {
    let mut command = Command::new("sexp-conv");
    let mut child = command
        .args(["-s", syntax])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success(),
        "sexp-conv refused {}",
        input.escape_ascii()
    );
    output.stdout
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    #[ignore = "needs sexp-conv"]
    fn sexp_conv_agrees_in_both_directions(sexp in any_sexp()) {
        for ours in encodings(&sexp) {
            prop_assert_eq!(sexp_conv("canonical", &ours), sexp.canonical());
        }
        for syntax in ["advanced", "transport", "hex"] {
            prop_assert_eq!(&Sexp::parse(&sexp_conv(syntax, &sexp.canonical())).unwrap(), &sexp);
        }
    }
}

#[test]
#[ignore = "needs sexp-conv"]
fn a_proof_verifies_after_passing_through_sexp_conv() {
    let proof = grant("owner", &who("a"), "(read (* prefix /a/))")
        .then(&grant("a", &who("b"), "(read)"))
        .unwrap();
    for syntax in ["advanced", "transport", "canonical", "hex"] {
        let converted = Proof::parse(&sexp_conv(syntax, proof.to_string().as_bytes())).unwrap();
        assert_eq!(converted.verify().unwrap().proof().claim(), proof.claim());
    }
}
