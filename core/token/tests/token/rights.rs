//! Who may sign users in, with which keys, and for how long.

use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Format, Partner, Role};
use tessera_token::message::{
    Decline, Inbound, Logout, LogoutRequest, NameId, Outbound, SignOnRequest,
};
use tessera_token::{Expected, examine};

use crate::pair::{FORMATS, NOW, Pair, assert_refused, edit, seconds};

/// A pair whose bank states an expiry ten years away, and its token.
fn long_lived(format: Format) -> (Pair, String) {
    let pair = Pair::new(format);
    pair.set("lifetime", "87600h");
    let token = pair.issue(&pair.claims());
    (pair, token)
}

fn keep_until(pair: &Pair, token: &str) -> Timestamp {
    let directory = pair.acme.directory();
    let examined = examine(token.as_bytes(), &directory, NOW, &Expected::unsolicited());
    examined.unwrap().single_use().keep_until
}

#[test]
fn a_token_lasts_ten_minutes_whatever_expiry_it_states() {
    for format in FORMATS {
        let (pair, token) = long_lived(format);
        let after = |age| pair.accept_as(&token, NOW + seconds(age), &Expected::unsolicited());
        assert_eq!(after(629).unwrap().expires_at(), NOW + seconds(600));
        assert_refused(after(630), "expired", "at most 10m");
        let remedy = after(630).unwrap_err().remedy();
        assert!(remedy.contains("partners.bank.max_token_age"), "{remedy}");

        pair.acme.set("partners.bank.max_token_age", "1h");
        assert!(after(3629).is_ok());
        assert_refused(after(3630), "expired", "at most 1h");
    }
}

#[test]
fn raising_a_setting_revives_no_token_whose_record_is_gone() {
    for format in FORMATS {
        let (pair, token) = long_lived(format);
        pair.acme.set("partners.bank.lifetime", "60s");
        let forgotten_at = keep_until(&pair, &token);
        assert!(forgotten_at < NOW + SignedDuration::from_hours(48));

        let longest = format!("{}h", Partner::LONGEST_TOKEN_AGE.as_hours());
        pair.acme.set("partners.bank.lifetime", "87600h");
        pair.acme.set("partners.bank.max_token_age", &longest);
        let again = pair.accept_as(&token, forgotten_at, &Expected::unsolicited());
        assert_refused(again, "expired", "");
    }
}

#[test]
fn a_partner_without_the_right_signs_nobody_in() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        pair.acme.set("partners.bank.issuer", "false");
        assert_refused(pair.accept(&token), "policy", "may not sign users in");
        let remedy = pair.accept(&token).unwrap_err().remedy();
        assert!(remedy.contains("partners.bank.issuer true"), "{remedy}");
        pair.acme.set("partners.bank.issuer", "true");
        assert!(pair.accept(&token).is_ok());
    }
}

#[test]
fn a_partner_without_the_right_cannot_decline_a_sign_on() {
    for format in [Format::Native, Format::Saml2] {
        let pair = Pair::new(format);
        let bank = pair.bank.directory();
        let acme = bank.partner("acme").unwrap();
        let answer = SignOnRequest::new().decline(Decline::NoPassive, None, &bank, acme, NOW);
        let Outbound::Post { fields, .. } = answer.unwrap() else {
            panic!("not a form")
        };
        assert_refused(pair.accept(&fields[0].1), "declined", "");
        pair.acme.set("partners.bank.issuer", "false");
        assert_refused(pair.accept(&fields[0].1), "policy", "may not sign users in");
    }
}

/// Has `site` trust its one partner's signing key in this role only.
fn narrow_to(role: &str, site: &TestSite) {
    let path = site.path().join("tessera.toml");
    let (settings, pin) = (std::fs::read_to_string(&path).unwrap(), "use = \"signing\"");
    let narrowed = edit(&settings, pin, &format!("{pin}\nrole = \"{role}\""));
    std::fs::write(path, narrowed).unwrap();
    site.keyring().reload().unwrap();
}

#[test]
fn a_key_of_the_provider_role_signs_no_token() {
    for format in FORMATS {
        let pair = Pair::new(format);
        let token = pair.issue(&pair.claims());
        narrow_to("provider", &pair.acme);
        assert_refused(pair.accept(&token), "bad_signature", "none");
    }
}

#[test]
fn a_key_of_the_bank_role_signs_no_sign_on_request() {
    let pair = Pair::new(Format::Saml2);
    let acme = pair.acme.directory();
    let sent = SignOnRequest::new().send(None, &acme, acme.partner("bank").unwrap(), NOW);
    let Outbound::Redirect { url, .. } = sent.unwrap() else {
        panic!("not a redirect")
    };
    let query = Inbound::Query(url.split_once('?').unwrap().1);
    let receive = || SignOnRequest::receive(query, &pair.bank.directory(), NOW);
    assert!(receive().is_ok());
    narrow_to("bank", &pair.bank);
    assert_refused(receive(), "bad_signature", "none");
}

#[test]
fn a_key_of_the_provider_role_ends_no_session_that_the_bank_opened() {
    let pair = Pair::new(Format::Saml2);
    let bank = pair.bank.directory();
    let acme = bank.partner("acme").unwrap();
    let request = LogoutRequest::new(NameId::issued("alice", &bank, acme), None);
    let Outbound::Redirect { url, .. } = request.send(None, &bank, acme, NOW).unwrap() else {
        panic!("not a redirect")
    };
    let query = Inbound::Query(url.split_once('?').unwrap().1);
    let receive = || Logout::receive_from(Role::Bank, query, &pair.acme.directory(), NOW);
    assert!(receive().is_ok());
    narrow_to("provider", &pair.acme);
    assert_refused(receive(), "bad_signature", "none");
}
