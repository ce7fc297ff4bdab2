use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use jiff::SignedDuration;
use tessera_browser::agent::Agent;
use tessera_gateway::Users;

use crate::application::read_head;
use crate::login::world;
use crate::world::{PASSWORD, World, status};

/// How many of the logins, all sent before any is read, get each status.
fn at_once(world: &World, count: usize, password: &str) -> Vec<(u16, usize)> {
    let sockets: Vec<_> = (0..count)
        .map(|_| world.post_login("alice", password))
        .collect();
    let mut statuses = BTreeMap::new();
    for mut socket in sockets {
        socket.set_read_timeout(None).unwrap();
        *statuses.entry(status(&read_head(&mut socket))).or_default() += 1;
    }
    statuses.into_iter().collect()
}

#[test]
fn a_hundred_right_passwords_at_once_all_pass() {
    assert_eq!(at_once(&world(""), 100, PASSWORD), [(303, 100)]);
}

#[test]
fn guesses_made_at_once_stop_at_the_limit() {
    assert_eq!(at_once(&world(""), 60, "guess"), [(403, 5), (429, 55)]);
}

#[test]
fn a_stranger_cannot_lock_out_a_browser_that_has_signed_in_before() {
    let world = world("failures_per_user = 2\nfailures_per_address = 2");
    let users = Users::of(&world.config().unwrap());
    users.set("bob", PASSWORD, &BTreeMap::new()).unwrap();
    let (mut alices, mut bobs) = (world.login(), Agent::new());
    world.sign_out(&mut alices);
    for agent in [&mut alices.agent, &mut bobs] {
        assert_eq!(world.try_login(agent, "bob", PASSWORD).status, 200);
    }
    assert_eq!(at_once(&world, 3, "guess"), [(403, 2), (429, 1)]);

    assert_eq!(world.try_login(&mut bobs, "alice", PASSWORD).status, 429);
    let statuses = [PASSWORD, "1", "2", PASSWORD]
        .map(|password| world.try_login(&mut alices.agent, "Alice", password).status);
    assert_eq!(statuses, [200, 403, 403, 429]);
    assert!(users.unlock("alice").unwrap());
    assert_eq!(
        world.try_login(&mut alices.agent, "alice", PASSWORD).status,
        200
    );
}

#[test]
fn many_known_browsers_do_not_multiply_guesses() {
    let world = world("failures_per_user = 1");
    let browsers = [(); 5].map(|()| world.login().agent);
    let statuses = browsers.map(|mut agent| world.try_login(&mut agent, "alice", "guess").status);
    assert_eq!(statuses, [403, 403, 403, 403, 429]);
}

#[test]
fn a_lock_out_says_how_long_it_lasts_and_an_operator_lifts_it() {
    let world = world("failures_per_user = 1\nfailures_per_address = 1");
    let attempt = |password| world.try_login(&mut Agent::new(), "alice", password);
    assert_eq!(attempt("guess").status, 403);
    world.clock.advance(SignedDuration::from_mins(5));
    let page = attempt(PASSWORD);
    assert!(page.body.contains("try again in 10 minutes"), "{page:?}");
    let seconds: u32 = page.header("retry-after").unwrap().parse().unwrap();
    assert!((541..=600).contains(&seconds), "{seconds}");

    let users = Users::of(&world.config().unwrap());
    assert!(users.unlock("ALICE").unwrap() && !users.unlock("alice").unwrap());
    assert_eq!(attempt(PASSWORD).status, 429);
    assert!(users.unlock_address(Ipv4Addr::LOCALHOST.into()).unwrap());
    assert_eq!(attempt(PASSWORD).status, 200);
}

#[test]
fn a_new_password_disowns_the_browsers_that_knew_the_old_one() {
    let world = world("failures_per_user = 1");
    let earlier = [(); 4].map(|()| world.login().agent);
    let users = Users::of(&world.config().unwrap());
    users.set("alice", "another", &BTreeMap::new()).unwrap();
    let mut own = Agent::new();
    assert_eq!(world.try_login(&mut own, "alice", "another").status, 200);
    let statuses = earlier.map(|mut agent| world.try_login(&mut agent, "alice", PASSWORD).status);
    assert_eq!(statuses, [403, 429, 429, 429]);
    assert_eq!(world.try_login(&mut own, "alice", "another").status, 200);
}
