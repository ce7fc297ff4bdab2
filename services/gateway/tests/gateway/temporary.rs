use std::path::PathBuf;

use jiff::SignedDuration;
use rusqlite::Connection;
use tessera_keyring::Digest;

use crate::application::{Application, answer, basic};
use crate::world::{World, application, eventually, status, user};

const ROWS: &str = "sql.add = 'INSERT INTO passwords VALUES (:user, :hash)'
    sql.remove = 'DELETE FROM passwords WHERE name = :user AND hash = :hash'";
const COLUMN: &str = "sql.add = 'UPDATE passwords SET hash = :hash WHERE name = :user'
    sql.remove = \"UPDATE passwords SET hash = 'real' WHERE name = :user AND hash = :hash\"";

struct Table(PathBuf);

impl Table {
    fn open(&self) -> Connection {
        Connection::open(&self.0).unwrap()
    }

    fn temporary(&self) -> i64 {
        let count = "SELECT count(*) FROM passwords WHERE hash <> 'real'";
        self.open().query_row(count, [], |row| row.get(0)).unwrap()
    }
}

fn world(statements: &str) -> (World, Application, Table) {
    let mut world = World::stopped();
    let table = Table(world.site.path().join("app.db"));
    let create =
        "CREATE TABLE passwords (name, hash); INSERT INTO passwords VALUES ('alice', 'real')";
    table.open().execute_batch(create).unwrap();
    let read = Table(table.0.clone());
    let app = Application::start(move |seen| {
        let (name, password) = basic(seen);
        let hash = hex::encode(Digest::Sha256.hash(password.as_bytes()));
        let find = "SELECT 1 FROM passwords WHERE name = ? AND hash = ?";
        let found = read
            .open()
            .query_row(find, [name, hash], |_| Ok(()))
            .is_ok();
        answer(if found { 200 } else { 401 }, &[], seen.body())
    });
    let settings = "from = ['bank']\nsql.database = 'sqlite:app.db'\nsql.hash = 'sha256'";
    world.run(&format!(
        "{}{settings}\n{statements}",
        application("a", &app.url, "basic")
    ));
    (world, app, table)
}

#[test]
fn concurrent_sessions_have_passwords_of_their_own_until_each_logs_out() {
    let (world, app, table) = world(ROWS);
    let (mut first, second) = (
        world.hand_off(&user("alice")),
        world.hand_off(&user("alice")),
    );
    for visitor in [&first, &second, &first] {
        assert_eq!(status(&world.get("/a/", &visitor.cookies)), 200);
    }
    let shown: Vec<_> = app.seen().iter().map(|seen| basic(seen).1).collect();
    assert!(shown.len() == 3 && shown[0] != shown[1] && shown[0] == shown[2]);
    assert_eq!(table.temporary(), 2);
    world.sign_out(&mut first);
    eventually("one password is gone", || table.temporary() == 1);
    assert_eq!(status(&world.get("/a/", &second.cookies)), 200);
    assert_eq!(app.seen().len(), 4);
}

#[test]
fn sessions_that_share_one_password_column_both_work() {
    let (world, _app, table) = world(COLUMN);
    let mut visitors = [
        world.hand_off(&user("alice")),
        world.hand_off(&user("alice")),
    ];
    for turn in 0..4 {
        assert_eq!(
            visitors[turn % 2]
                .agent
                .post(&world.at("/a/"), &[("n", "1")])
                .unwrap()
                .body,
            "n=1"
        );
    }
    visitors
        .iter_mut()
        .for_each(|visitor| world.sign_out(visitor));
    eventually("the password is gone", || table.temporary() == 0);
}

#[test]
fn an_expired_password_is_removed_by_the_next_process_once_its_database_is_back() {
    let (mut world, _app, table) = world(ROWS);
    world.get("/a/", &world.hand_off(&user("alice")).cookies);
    world.running = None;
    world.clock.advance(SignedDuration::from_hours(48));
    world.gateway().store().sweep(world.clock.now()).unwrap();
    table
        .open()
        .execute_batch("ALTER TABLE passwords RENAME TO away")
        .unwrap();
    world.restart();
    eventually("a removal has failed", || {
        world.rows("tessera_leases WHERE not_before > 0") == 1
    });
    table
        .open()
        .execute_batch("ALTER TABLE away RENAME TO passwords")
        .unwrap();
    assert_eq!(table.temporary(), 1);
    world.clock.advance(SignedDuration::from_secs(11));
    eventually("it is gone", || {
        table.temporary() == 0 && world.rows("tessera_leases") == 0
    });
}

#[test]
fn a_write_that_lands_after_the_logout_is_removed_too() {
    let (world, _app, table) = world(ROWS);
    let mut visitor = world.hand_off(&user("alice"));
    world.get("/a/", &visitor.cookies);
    table
        .open()
        .execute_batch("CREATE TABLE late AS SELECT * FROM passwords WHERE hash <> 'real'")
        .unwrap();
    world.sign_out(&mut visitor);
    eventually("the first removal is noted", || {
        world.rows("tessera_leases WHERE not_before > 0") == 1
    });
    table
        .open()
        .execute_batch("INSERT INTO passwords SELECT * FROM late")
        .unwrap();
    world.clock.advance(SignedDuration::from_secs(61));
    eventually("it is gone", || {
        table.temporary() == 0 && world.rows("tessera_leases") == 0
    });
}

#[test]
fn a_name_cannot_reach_another_account() {
    let (world, _app, table) = world(&format!("user = '{{attribute.old_id}}'\n{COLUMN}"));
    for names in [
        &["x' OR name = 'alice"][..],
        &["alice "],
        &["alice:x"],
        &["alice", "bob"],
        &[],
    ] {
        let user = names.iter().fold(user("mallory"), |user, name| {
            user.attribute("old_id", *name)
        });
        assert_eq!(
            status(&world.get("/a/", &world.hand_off(&user).cookies)),
            403,
            "{names:?}"
        );
    }
    assert_eq!(table.temporary(), 0);
    assert_eq!(
        world.rows("tessera_leases"),
        1,
        "only the first is a name at all"
    );
}
