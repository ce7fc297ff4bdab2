use backchannel::replies::{Earlier, Push};
use tessera_keyring::testing::TestSite;
use tessera_store::{Error, Letter, Session, Store};

use crate::site::{Site, at};

const IBAN: &str = "DE02120300000000202051";

on_both!(another_directorys_key_opens_nothing);

/// Leaves the value in each place that holds a customer's.
fn fill(store: &Store) {
    let session = Session {
        data: IBAN.into(),
        expires: at(9),
        limit: at(9),
        ..Session::default()
    };
    assert!(store.open_session("cookie", &session).unwrap());
    store.put_pending("handle", IBAN, at(9)).unwrap();
    let letter = Letter {
        id: "m".into(),
        partner_id: "acme".into(),
        body: IBAN.into(),
        ..Letter::default()
    };
    assert!(store.queue_letter(&letter).unwrap());
    store.defer_letter("acme", "m", Some(at(0)), IBAN).unwrap();
    let push = Push::new(store, "acme", "m", &[IBAN]).unwrap();
    push.begin(at(0), at(1), at(9)).unwrap().unwrap();
    assert_eq!(store.write(|tx| push.finish(tx, IBAN)).unwrap(), IBAN);
}

#[test]
fn no_file_of_the_store_holds_a_customers_value() {
    let site = Site::sqlite();
    let store = site.open();
    fill(&store);
    let files = std::fs::read_dir(site.folder.path()).unwrap();
    let bytes = files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap());
    let text = String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into_owned();
    assert!(text.contains("id:acme") && !text.contains(IBAN));
}

fn another_directorys_key_opens_nothing(site: &Site) {
    fill(&site.open());
    let read = |store: &Store| {
        let letter = store.claim_letter("acme", at(0), at(0)).unwrap().unwrap();
        (
            store.pending("handle", at(0)).unwrap(),
            (letter.letter.body, letter.last_error, letter.unreadable),
            Push::new(store, "acme", "m", &[IBAN])
                .unwrap()
                .earlier(at(0))
                .unwrap(),
        )
    };
    let value = || IBAN.to_owned();
    let answered = Some(Earlier::Answered(value()));
    assert_eq!(
        read(&site.open()),
        (Some(value()), (value(), value(), false), answered)
    );

    let other = TestSite::new("other");
    let thief = Store::open(&site.url).unwrap();
    assert!(matches!(
        thief.pending("handle", at(0)),
        Err(Error::Directory { .. })
    ));
    let thief = thief.belonging_to(other.directory().store_url());
    let nothing = (String::new(), String::new(), true);
    assert_eq!(read(&thief), (None, nothing, Some(Earlier::Different)));
}
