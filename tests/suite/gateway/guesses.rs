//! Limits on wrong passwords: from the command line, and between nodes on PostgreSQL.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use jiff::{SignedDuration, Timestamp};
use tessera_browser::agent::Agent;
use tessera_store::{Counter, Error, Guess, Store};
use tessera_tests::{Run, new_database};

use super::{PASSWORD, Sites, application};

#[test]
fn user_unlock_lifts_a_lock_out_and_says_when_there_was_none() {
    let sites = Sites::new();
    let app = application("a", &super::broken_upstream(), "headers");
    sites.configure(&format!(
        "[login]\nusers = 'users.toml'\nfailures_per_user = 1\n{app}"
    ));
    sites.add_alice();
    let _gateway = sites.start();
    let attempt = |password| sites.log_in(&mut Agent::new(), "alice", password).status;
    let unlock = |arguments: &[&str]| {
        sites
            .gateway()
            .args(["user", "unlock"])
            .args(arguments)
            .run()
    };
    assert_eq!([attempt("guess"), attempt(PASSWORD)], [403, 429]);
    assert_eq!(
        unlock(&["Alice", "--json"]).exits(0).json()["unlocked"][0],
        "Alice"
    );
    assert_eq!(attempt(PASSWORD), 200);
    unlock(&["alice"]).exits(1).says("--address");
    unlock(&["--address", "127.0.0.1"]).exits(0);
    unlock(&[]).exits(2);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn nodes_that_check_passwords_at_once_share_one_limit_and_count_only_wrong_ones() {
    let url = new_database();
    let nodes = [(); 2].map(|()| Store::open(&url).unwrap());
    let counters = [
        Counter::part("alice", "laptop", 5),
        Counter::new("address", 50),
    ];
    let checked_of_30 = |verdict: Option<()>| {
        let checked = AtomicUsize::new(0);
        let check = || {
            checked.fetch_add(1, Ordering::Relaxed);
            thread::sleep(std::time::Duration::from_millis(20));
            Ok::<_, Error>(verdict)
        };
        thread::scope(|scope| {
            for store in nodes.iter().cycle().take(30) {
                let (counters, period) = (&counters, SignedDuration::from_mins(15));
                scope.spawn(move || {
                    let guess = store.limit_guess(counters, period, Timestamp::now, check);
                    assert_eq!(guess.unwrap() == Guess::Right(()), verdict.is_some());
                });
            }
        });
        checked.into_inner()
    };
    assert_eq!([Some(()), None, None].map(checked_of_30), [30, 5, 0]);
    assert!(nodes[0].clear_failures("alice", Timestamp::now()).unwrap());
    assert_eq!(checked_of_30(None), 5);
}
