//! What goes over the wire.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tessera_payword::message::{Answer, Claim, Question, Takings, Visit};
use tessera_payword::{ClientCertificate, Commitment, Label, Purchase, Refusal, Spend, Spender};
use tessera_xml::Document;
use tessera_xsd::Schema;

use crate::market::*;

/// The expected token was made from the manual's description, with Python's `hashlib` and `hmac`.
#[test]
fn the_token_is_as_the_manual_describes() {
    let spender = serde_json::json!({
        "circulator": Label::of("https://bank.example"), "chain": "11".repeat(16), "seed": "07".repeat(32),
        "terms": terms(10), "spent": 2, "last_provider": Label::of(IDS[B]),
    });
    let mut spender: Spender = serde_json::from_value(spender).unwrap();
    let spend = spender
        .spend(
            IDS[A],
            15,
            &Purchase::new("POST", IDS[A], "/report?year=2026", b"{}"),
        )
        .unwrap();
    assert_eq!(
        spend.to_string(),
        "ARMpArigjt9KEREREREREREREREREREREQAAAAUAAAADz_KdzT_HKQMzBwIc0SinlpzhOE-S5BYN4ZYEr26EpGv8aeyATyfFsweoOYqcW8ijOOj2YoNttAehYeRURZYluCoaNKGxiK1D"
    );
    assert!(!format!("{spender:?}").contains("0707"));
}

#[test]
fn an_unknown_field_is_named_in_printable_text() {
    let json = URL_SAFE_NO_PAD.encode(r#"{"a\n\u001b": 1}"#);
    let refusal = format!("tessera-chain-1.{json}.").parse::<Commitment>();
    assert!(refusal.unwrap_err().to_string().contains(r"`a\n\u{1b}`"));
}

#[test]
fn a_token_of_the_wrong_shape_is_malformed() {
    let spend = Market::new().spend(A, 10);
    let changed = |offset: usize, field: &[u8]| {
        let mut bytes = bytes_of(&spend);
        bytes[offset..offset + field.len()].copy_from_slice(field);
        URL_SAFE_NO_PAD.encode(bytes)
    };
    let texts = [
        String::new(),
        "é".repeat(70),
        format!("{spend}AAAA"),
        changed(0, &[2]),
        changed(UNITS, &[0; 4]),
    ];
    for text in texts.into_iter().chain([
        changed(UNITS, &[0, 0, 0, 3]),
        changed(INDEX, &[0, 0, 9, 0, 0, 0, 4, 1]),
    ]) {
        assert_eq!(
            text.parse::<Spend>().unwrap_err().reason(),
            "malformed",
            "{text}"
        );
    }
}

#[test]
fn a_later_version_is_refused_by_its_number() {
    for refusal in [
        URL_SAFE_NO_PAD
            .encode([2; 120])
            .parse::<Spend>()
            .unwrap_err(),
        "tessera-client-2.AA.AA"
            .parse::<ClientCertificate>()
            .unwrap_err(),
        "tessera-chain-2.AA.AA".parse::<Commitment>().unwrap_err(),
    ] {
        assert!(
            refusal.to_string().contains("it has version 2"),
            "{refusal}"
        );
    }
}

#[test]
fn every_message_is_valid_and_reads_back() {
    let schema = Schema::parse(tessera_schemas::METERING.as_bytes()).unwrap();
    let mut market = Market::new();
    let (spend, entry) = (
        market.spend(A, 5),
        market
            .chain()
            .entry(market.policy, IDS[A], "<\"é\">".into()),
    );
    macro_rules! reads_back {
        ($type:ident, $message:expr) => {
            let xml = $message.to_xml().unwrap();
            schema
                .validate(Document::parse(xml.as_bytes()).unwrap().root())
                .unwrap();
            assert_eq!($type::from_xml(&xml).unwrap().to_xml().unwrap(), xml);
        };
    }
    reads_back!(
        Question,
        Question {
            spend: spend.clone(),
            waiting: u64::MAX
        }
    );
    reads_back!(Answer, Answer(Ok(entry.clone())));
    reads_back!(Answer, Answer(Err(Refusal::Frozen)));
    reads_back!(Visit, Visit::default());
    reads_back!(
        Visit,
        Visit {
            only: Some(spend.chain()),
            booked: vec![(spend.chain(), 7)],
            entries: vec![entry]
        }
    );
    reads_back!(
        Takings,
        Takings(vec![Claim {
            spend,
            served: false
        }])
    );
    assert!(Takings::from_xml(&Visit::default().to_xml().unwrap()).is_err());
}

#[test]
fn a_certificate_that_cannot_be_read_is_not_quoted() {
    // The payload is the JSON string "alice".
    let refusal = "tessera-client-1.ImFsaWNlIg.AA".parse::<tessera_payword::ClientCertificate>();
    let said = refusal.unwrap_err().to_string();
    assert!(said.contains("line 1") && !said.contains("alice"), "{said}");
}
