//! A bank and two providers that have pinned each other.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once};
use std::time::Duration;

use backchannel::{
    CallError, Client, Fault, FaultCode, Message, Operation, Reply, Request, Running, Server, Store,
};
use jiff::{SignedDuration, Timestamp};
use tessera_keyring::testing::TestSite;
use tessera_keyring::{Clock, PinOptions, Usage};
use tessera_store::Handoff;

pub(crate) const XSD: &str = include_str!("holdings.xsd");
pub(crate) const QUERY: &str = r#"<Query xmlns="urn:test"/>"#;

pub(crate) struct World {
    pub(crate) bank: Party,
    pub(crate) planner: Party,
    pub(crate) insurer: Party,
    pub(crate) clock: Clock,
}

pub(crate) struct Party {
    pub(crate) site: TestSite,
    pub(crate) store: Store,
    name: &'static str,
    clock: Clock,
}

/// Counts how often a handler has run.
#[derive(Clone, Default)]
pub(crate) struct Runs(Arc<AtomicUsize>);

impl World {
    /// Both providers may call `holdings` and `note`, and have `owner` and `balance` released.
    pub(crate) fn new() -> Self {
        capture_log();
        let clock =
            Clock::fixed(Timestamp::from_second(Timestamp::now().as_second() / 60 * 60).unwrap());
        let [bank, planner, insurer] =
            ["bank", "planner", "insurer"].map(|name| Party::new(name, &clock));
        bank.trust(&planner);
        bank.trust(&insurer);
        planner.trust(&bank);
        insurer.trust(&bank);
        Self {
            bank,
            planner,
            insurer,
            clock,
        }
    }

    /// The bank's store is a file, so that a test can damage it.
    pub(crate) fn on_disk() -> Self {
        let mut world = Self::new();
        world.bank.store = Store::open(world.bank.site.directory().store_url()).unwrap();
        world
    }

    pub(crate) fn drop_table(&self, table: &str) {
        let database = rusqlite::Connection::open(self.bank.site.path().join("tessera.db"));
        let drop = format!("DROP TABLE {table}");
        database.unwrap().execute_batch(&drop).unwrap();
    }

    /// The bank's server with `holdings`, whose handler tells all that it knows.
    pub(crate) fn bank_server(&self, runs: &Runs) -> Server {
        let runs = runs.clone();
        self.bank
            .server()
            .for_user(holdings(), move |request, user| {
                runs.count();
                account(request, user)
            })
    }

    pub(crate) fn start_bank(&self, server: Server) -> Running {
        let running = start(server);
        self.planner.point_at("bank", running.address());
        self.insurer.point_at("bank", running.address());
        running
    }

    /// Records a hand-off that idles out after 20 minutes and ends after an hour. The subject is
    /// `PARTNER-USER`, the session reference `ref-SUBJECT` and the token `token-SUBJECT`.
    pub(crate) fn hand_off(&self, partner: &str, user: &str) -> Handoff {
        let (now, idle) = (self.clock.now(), SignedDuration::from_mins(20));
        let directory = self.bank.site.directory();
        let subject = format!("{partner}-{user}");
        let handoff = Handoff {
            reference: format!("ref-{subject}"),
            token_id: format!("token-{subject}"),
            partner_id: id_of(partner),
            subject,
            user: user.into(),
            portal_session: format!("portal-{user}"),
            signer: directory
                .primary_key(Usage::Signing)
                .certificate()
                .fingerprint()
                .to_string(),
            data: String::new(),
            started: now,
            idle,
            expires: now + idle,
            limit: now + SignedDuration::from_hours(1),
        };
        self.bank.store.record_handoff(&handoff).unwrap();
        handoff
    }

    pub(crate) fn advance(&self, seconds: i64) {
        self.clock.advance(SignedDuration::from_secs(seconds));
    }
}

impl Party {
    pub(crate) fn new(name: &'static str, clock: &Clock) -> Self {
        let site = TestSite::new(name);
        let store = Store::in_memory().unwrap();
        Self {
            store: store.belonging_to(site.directory().store_url()),
            site,
            name,
            clock: clock.clone(),
        }
    }

    pub(crate) fn server(&self) -> Server {
        Server::new(self.site.keyring(), self.store.clone()).clock(self.clock.clone())
    }

    pub(crate) fn client(&self) -> Client {
        Client::new(self.site.keyring()).clock(self.clock.clone())
    }

    pub(crate) fn point_at(&self, partner: &str, address: SocketAddr) {
        self.site.set(
            &format!("partners.{partner}.backchannel_url"),
            &format!("https://{address}"),
        );
    }

    pub(crate) fn trust(&self, other: &Self) {
        self.trust_as(other.name, other);
    }

    pub(crate) fn trust_as(&self, name: &str, other: &Self) {
        let options = PinOptions::confirmed_by("test").release(["owner", "balance"]);
        self.site.edit(|editor| {
            editor.pin(name, &other.site.directory().profile(), &options)?;
            editor.set(
                &format!("partners.{name}.backchannel.operations"),
                r#"["holdings", "note"]"#,
            )
        });
    }
}

impl Runs {
    pub(crate) fn count(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub(crate) fn total(&self) -> usize {
        self.0.load(SeqCst)
    }
}

pub(crate) fn id_of(name: &str) -> String {
    format!("https://{name}.example")
}

pub(crate) fn listen() -> TcpListener {
    tessera_ports::listen().unwrap()
}

pub(crate) fn start(server: Server) -> Running {
    server.start(listen()).unwrap()
}

pub(crate) fn holdings() -> Operation {
    Operation::pull("holdings", XSD, XSD).unwrap()
}

pub(crate) fn note() -> Operation {
    Operation::push("note", XSD).unwrap().replying(XSD).unwrap()
}

pub(crate) fn account(_: &Request<'_>, user: &str) -> Result<Reply, Fault> {
    Ok(Reply::xml(format!(
        r#"<Account xmlns="urn:test"><owner>{user}</owner><balance>7</balance><tax-id>secret</tax-id></Account>"#
    )))
}

pub(crate) fn note_xml(text: impl std::fmt::Display) -> String {
    format!(r#"<Note xmlns="urn:test">{text}</Note>"#)
}

pub(crate) fn pull(subject: &str) -> Message {
    Message::new("holdings").subject(subject).body(QUERY)
}

#[track_caller]
pub(crate) fn fault(outcome: Result<Reply, CallError>) -> Fault {
    match outcome {
        Err(CallError::Fault { fault, .. }) => fault,
        other => panic!("expected a fault, not {other:?}"),
    }
}

#[track_caller]
pub(crate) fn code(outcome: Result<Reply, CallError>) -> FaultCode {
    fault(outcome).code()
}

#[track_caller]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) {
    let met = (0..3000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        condition()
    });
    assert!(met, "the condition was never met");
}

static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());

/// The last line that any test's server has logged with `words` in it.
#[track_caller]
pub(crate) fn logged(words: &str) -> String {
    log()
        .lines()
        .rfind(|line| line.contains(words))
        .expect("no such line is logged")
        .to_owned()
}

pub(crate) fn log() -> String {
    String::from_utf8(LOG.lock().unwrap().clone()).unwrap()
}

fn capture_log() {
    struct Sink;
    impl Write for Sink {
        fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
            LOG.lock().unwrap().write(line)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        tracing_subscriber::fmt()
            .with_ansi(false)
            .with_writer(|| Sink)
            .init()
    });
}
