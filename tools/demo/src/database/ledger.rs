//! The database. It trusts the gateway for nothing but saying whom it quotes.

use std::net::TcpListener;
use std::sync::{Mutex, PoisonError};

use backchannel::{Fault, Operation, Reply, Request, Running, Server};
use jiff::Timestamp;
use rusqlite::Connection;
use tessera_delegation::{Authority, Names, Principal, ProofCache, Tag};
use tessera_signed_http::{Channel, Refusal};
use tessera_xml::Writer;

use crate::Outcome;
use crate::customers::CUSTOMERS;
use crate::organisation::Organisation;

const SCHEMA: &str = include_str!("../../assets/ledger.xsd");

struct Ledger {
    rows: Mutex<Connection>,
    authority: Authority,
    proofs: ProofCache,
    /// Only to make messages readable.
    customers: Vec<(&'static str, Principal)>,
}

/// What reading a customer's rows requires.
pub(super) fn tag(customer: &str) -> Tag {
    Tag::words(["ledger", "select", customer])
}

pub(super) fn serve(
    side: &Organisation,
    customers: Vec<(&'static str, Principal)>,
    listener: TcpListener,
) -> Outcome<Running> {
    let rows = Connection::open(side.directory().path().join("ledger.db"))?;
    rows.execute("CREATE TABLE IF NOT EXISTS holdings (customer TEXT, name TEXT, value TEXT, PRIMARY KEY (customer, name))", [])?;
    for customer in &CUSTOMERS {
        for (name, value) in customer.holdings {
            rows.execute(
                "INSERT OR IGNORE INTO holdings VALUES (?1, ?2, ?3)",
                (customer.login, name, value.to_string()),
            )?;
        }
    }
    let authority = Authority::open(side.keyring().clone())?;
    let ledger = Ledger {
        rows: Mutex::new(rows),
        authority,
        proofs: ProofCache::default(),
        customers,
    };
    let operation = Operation::pull("rows", SCHEMA, SCHEMA)?.whole_reply();
    let server = side.build(Server::new);
    Ok(server
        .without_user(operation, move |request: &Request| ledger.answer(request))
        .start(listener)?)
}

impl Ledger {
    fn answer(&self, request: &Request) -> Result<Reply, Fault> {
        let field = |name| {
            request
                .element()
                .required_attribute(name)
                .map_err(Fault::rejected)
        };
        let (customer, trust, now) = (
            field("customer")?,
            self.authority.current(),
            Timestamp::now(),
        );
        let quoted: Principal = field("quoting")?.parse().map_err(Fault::rejected)?;
        let proof = self
            .proofs
            .verify(field("proof")?.as_bytes())
            .map_err(Fault::rejected)?;

        let channel = Channel::pinned_tls(
            trust
                .directory()
                .partner(request.partner())
                .map_err(Fault::unavailable)?,
            now,
        );
        let mut names = trust.names().clone();
        self.customers
            .iter()
            .for_each(|(login, key)| names.insert(key, login));
        let allowed = channel
            .authorize(&trust, &proof, Some(&quoted), &tag(customer), now)
            .map_err(|refusal| explain(&refusal, &names))?;
        // With the directory's names alone, customers appear in the log only as their keys.
        tracing::info!(
            chain = allowed.proof().summary_for_log(trust.names()),
            "rows released"
        );
        self.select(customer, &allowed.proof().explain(&names, None))
            .map(Reply::xml)
            .map_err(Fault::unavailable)
    }

    fn select(&self, customer: &str, chain: &str) -> Outcome<String> {
        let rows = self.rows.lock().unwrap_or_else(PoisonError::into_inner);
        let mut select = rows.prepare_cached(
            "SELECT name || ': ' || value FROM holdings WHERE customer = ?1 ORDER BY name",
        )?;
        let mut xml = Writer::new();
        xml.open("Rows", &[]);
        for row in select.query_map([customer], |row| row.get::<_, String>(0))? {
            xml.leaf("row", &[], &row?);
        }
        xml.leaf("chain", &[], chain);
        Ok(xml.finish()?)
    }
}

fn explain(refusal: &Refusal, names: &Names) -> Fault {
    let detail = if let Refusal::Denied(denial) = refusal {
        denial.describe(names)
    } else {
        refusal.to_string()
    };
    Fault::rejected(format!("{}: {detail}", refusal.reason()))
}
