//! Requests that need no signature.

use tessera_delegation::{Principal, Proof, Tag};
use tessera_keyring::Usage;
use tessera_keyring::testing::TestSite;
use tessera_signed_http::Channel;

use crate::site::{Site, who};

fn decide(
    site: &Site,
    channel: &Channel,
    proof: &Proof,
    quoting: Option<&Principal>,
) -> Result<(), &'static str> {
    let (trust, tag) = (site.authority.current(), Tag::words(["a"]));
    channel
        .authorize(
            &trust,
            &proof.verify().unwrap(),
            quoting,
            &tag,
            site.clock.now(),
        )
        .map(drop)
        .map_err(|refusal| refusal.reason())
}

#[test]
fn a_channel_in_process_speaks_for_itself_and_for_whom_it_is_declared_to() {
    let (site, reports) = (Site::start(), Channel::in_process("reports"));
    let (to_channel, to_key) = (
        site.grant(reports.principal(), "(a)"),
        site.grant(&who("alice"), "(a)"),
    );
    assert_eq!(decide(&site, &reports, &to_channel, None), Ok(()));
    assert_eq!(
        decide(&site, &Channel::in_process("other"), &to_channel, None),
        Err("wrong_subject")
    );
    assert_eq!(decide(&site, &reports, &to_key, None), Err("wrong_subject"));
    assert_eq!(
        decide(&site, &reports.speaking_for(who("alice")), &to_key, None),
        Ok(())
    );
}

#[test]
fn a_pinned_channel_speaks_for_its_partner_quoting_only_whom_it_names() {
    let (site, acme) = (Site::start(), TestSite::new("acme"));
    site.owner.pin(&acme);
    let channel = Channel::pinned_tls(
        site.owner.directory().partner("acme").unwrap(),
        site.clock.now(),
    );
    let gateway = Principal::from(acme.directory().primary_key(Usage::Signing).certificate());
    let proof = site.grant(&gateway.quoting(&who("alice")).unwrap(), "(a)");
    assert_eq!(decide(&site, &channel, &proof, Some(&who("alice"))), Ok(()));
    assert_eq!(
        decide(&site, &channel, &proof, Some(&who("bob"))),
        Err("wrong_subject")
    );
    assert_eq!(decide(&site, &channel, &proof, None), Err("wrong_subject"));
}

#[cfg(unix)]
#[test]
fn a_unix_socket_speaks_for_the_user_that_the_kernel_reports() {
    use std::io::{Read, Write};
    use std::os::unix::{fs::MetadataExt as _, net::UnixStream};

    fn status(mut stream: impl Read + Write, proof: &Proof) -> String {
        let authorization = Channel::authorization(proof, None);
        write!(stream, "GET /a HTTP/1.1\r\nhost: x\r\nconnection: close\r\nauthorization: {authorization}\r\n\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response.split(' ').nth(1).unwrap().to_owned()
    }

    let site = Site::start();
    let us = site.owner.path().metadata().unwrap().uid();
    let (ours, theirs) = (
        site.grant(Channel::unix(us).principal(), "(a)"),
        site.grant(Channel::unix(us + 1).principal(), "(a)"),
    );
    let socket = || UnixStream::connect(site.owner.path().join("socket")).unwrap();
    assert_eq!(status(socket(), &ours), "200");
    assert_eq!(status(socket(), &theirs), "403");
    assert_eq!(
        status(
            std::net::TcpStream::connect(("127.0.0.1", site.at("").url().port().unwrap())).unwrap(),
            &ours
        ),
        "403"
    );
}
