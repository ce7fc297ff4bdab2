//! A partner with weak encryption gets a key of its own, by the commands that each message gives.

use super::Desk;

const REMEDY: &str = "certtool legacy-key --partner bank";

#[test]
fn a_weak_partner_is_moved_to_its_own_key_when_a_stronger_one_is_pinned() {
    let desk = Desk::with_partners();
    desk.ok(r#"set --dir acme partners.bank.format saml2 partners.bank.allow ["cbc"]"#);
    desk.ok(r#"set --dir bank partners.acme.format saml2 partners.acme.allow ["cbc"]"#);
    desk.ok("set --dir bank partners.acme.saml.encryption aes256-cbc");
    assert_eq!(desk.hand_off()["accepted"], true);
    assert!(!desk.ok("status --dir acme").contains(REMEDY));

    desk.ok("init --dir other --id other --url https://other.example --role bank --key-type p256");
    desk.send_metadata("other", "acme").says(REMEDY);
    desk.run("set --dir acme partners.other.skew 5s")
        .says(REMEDY);
    assert!(desk.ok("status --dir acme").contains(REMEDY));
    let refusal = desk.hand_off();
    assert_eq!(refusal["reason"], "policy");
    assert!(refusal.to_string().contains(REMEDY), "{refusal}");

    desk.ok("legacy-key --dir acme --partner bank --key-type rsa2048");
    assert!(!desk.ok("status --dir acme").contains(REMEDY));
    desk.ok("export --dir acme --partner bank --out for-bank.xml");
    let fingerprint = desk.fingerprint("for-bank.xml");
    desk.ok(&format!(
        "pin for-bank.xml --dir bank --partner acme --fingerprint {fingerprint}"
    ));
    assert_eq!(desk.hand_off()["accepted"], true);
}
