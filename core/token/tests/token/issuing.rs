use std::sync::Mutex;

use tessera_keyring::{Certificate, Directory, Format, Partner, PinOptions, Profile, Usage};
use tessera_token::{
    Claims, DirectorySigner, IssueError, Layout, Part, SignRequest, Signer, SignerError, issue,
};

use crate::pair::{FORMATS, Pair, seconds};

/// Stands for a remote signer, which rebuilds what it signs and wants evidence.
#[derive(Default)]
struct Rebuilding(Mutex<Vec<Part>>);

impl Signer for Rebuilding {
    fn certificate(
        &self,
        directory: &Directory,
        partner: &Partner,
    ) -> Result<Certificate, SignerError> {
        DirectorySigner.certificate(directory, partner)
    }

    fn sign(&self, request: &SignRequest<'_>) -> Result<Vec<u8>, SignerError> {
        let sent = serde_json::to_string(&(request.claims, Layout::of(request.partner)))?;
        let (claims, layout): (Claims, Layout) = serde_json::from_str(&sent)?;
        let certificate = self.certificate(request.directory, request.partner)?;
        assert_eq!(layout.bytes_to_sign(&claims, &certificate)?, request.bytes);
        assert!(!format!("{request:?}").contains("ticket"));
        self.0.lock().unwrap().push(request.part);
        if request.evidence == b"ticket" {
            DirectorySigner.sign(request)
        } else {
            Err("no evidence".into())
        }
    }

    fn signs_responses(&self) -> bool {
        false
    }
}

#[test]
fn the_signer_sees_the_evidence_and_can_rebuild_the_bytes_from_the_claims() {
    for (format, part) in [
        (Format::Native, Part::Token),
        (Format::Saml2, Part::Assertion),
    ] {
        let (pair, signer) = (Pair::new(format), Rebuilding::default());
        pair.set("saml.rename", "{ email = 'mail' }");
        let bank = pair.bank.directory();
        let with = |evidence| {
            issue(
                &pair.claims(),
                evidence,
                &bank,
                bank.partner("acme").unwrap(),
                &signer,
            )
        };
        let issued = with(b"ticket").unwrap();
        assert!(
            pair.accept(&issued.value).is_ok() && !format!("{issued:?}").contains(&issued.value)
        );
        assert_eq!(*signer.0.lock().unwrap(), [part]);
        assert!(with(b"").unwrap_err().is_unavailable());
    }
}

#[test]
fn an_attribute_that_is_not_released_is_an_error() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let mut claims = pair.claims();
        claims
            .attributes
            .insert("balance".to_owned(), vec!["1".to_owned()]);
        let error = pair.try_issue(&claims).unwrap_err().to_string();
        assert!(
            error.contains("`balance` is not released") && error.contains("email, note, role"),
            "{error}"
        );
    }
}

#[test]
fn only_good_tokens_can_be_issued() {
    let pair = Pair::new(Format::Native);
    let changes: [fn(&mut Claims); 9] = [
        |claims| claims.audience.push('x'),
        |claims| claims.issuer.push('x'),
        |claims| claims.recipient.push('x'),
        |claims| claims.subject.clear(),
        |claims| claims.subject = "x".repeat(1025),
        |claims| claims.id.insert(0, '1'),
        |claims| claims.nonce.truncate(20),
        |claims| claims.expires_at += seconds(1),
        |claims| claims.in_response_to = Some("a b".to_owned()),
    ];
    for change in changes {
        let mut claims = pair.claims();
        change(&mut claims);
        assert!(matches!(
            pair.try_issue(&claims),
            Err(IssueError::InvalidClaims { .. })
        ));
    }
    let with_note = |note: String| {
        let mut claims = pair.claims();
        claims.attributes.insert("note".to_owned(), vec![note]);
        pair.try_issue(&claims)
    };
    assert!(matches!(
        with_note("\0".to_owned()),
        Err(IssueError::Unwritable(_))
    ));
    assert!(matches!(
        with_note("x".repeat(700_000)),
        Err(IssueError::TooLarge { .. })
    ));
}

#[test]
fn ids_nonces_and_session_references_are_fresh_and_unrelated() {
    let pair = Pair::new(Format::Native);
    let (a, b) = (pair.claims(), pair.claims());
    let all = std::collections::HashSet::from([a.id, a.nonce, a.session, b.id, b.nonce, b.session]);
    assert_eq!(all.len(), 6);
}

#[test]
fn a_weak_setting_needs_its_allowance() {
    let pair = Pair::new(Format::Saml2);
    for (setting, allowance) in [
        ("digest = 'sha1'", "`sha1`"),
        ("encryption = 'none'", "`unencrypted`"),
        ("encryption = 'aes128-cbc'", "`cbc`"),
        ("key_transport = 'rsa1_5'", "`rsa1_5`"),
    ] {
        pair.bank
            .set("partners.acme.saml", &format!("{{ {setting} }}"));
        assert!(
            pair.try_issue(&pair.claims())
                .unwrap_err()
                .to_string()
                .contains(allowance)
        );
    }
}

#[test]
fn a_partner_without_an_encryption_certificate_gets_clear_text_only_by_allowance() {
    let pair = Pair::new(Format::Saml2);
    let mut profile: Profile = pair.acme.directory().profile();
    profile
        .certificates
        .retain(|(usage, _)| *usage == Usage::Signing);
    pair.bank.edit(|editor| editor.unpin("acme", None));
    pair.bank.pin_profile(
        "acme",
        &profile,
        PinOptions::confirmed_by("test")
            .format(Format::Saml2)
            .release(["email", "note", "role"]),
    );
    assert!(matches!(
        pair.try_issue(&pair.claims()),
        Err(IssueError::Keyring(_))
    ));
    pair.set("allow", "['unencrypted']");
    assert!(pair.accept(pair.issue(&pair.claims())).is_ok());
}
