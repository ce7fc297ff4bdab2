//! The demo's back-channel operation, from both ends: the planner pulls a customer's holdings.

use asp_receiver::SignedIn;
use backchannel::{Client, Fault, FaultCode, Message, Operation, Reply, Request, SetupError};
use tessera_xml::{Document, Writer};

use super::customers::{Customer, Dollars};

const SCHEMA: &str = include_str!("../assets/holdings.xsd");

pub(super) fn operation() -> Result<Operation, SetupError> {
    Operation::pull("holdings", SCHEMA, SCHEMA)
}

/// The bank's handler. It runs only after every check has passed, and whatever it writes beyond
/// the fields that were asked for and released is cut from the reply.
pub(super) fn answer(_: &Request, user: &str) -> Result<Reply, Fault> {
    let customer = Customer::find(user).ok_or_else(|| Fault::rejected("no such customer"))?;
    let mut xml = Writer::new();
    xml.open("Portfolio", &[]).open("holdings", &[]);
    for (name, value) in customer.holdings {
        xml.leaf(
            "holding",
            &[("name", name), ("dollars", &value.0.to_string())],
            "",
        );
    }
    xml.close().leaf("tax_id", &[], customer.tax_id);
    xml.finish()
        .map(Reply::xml)
        .map_err(|error| Fault::unavailable(error.to_string()))
}

pub(super) fn request(subject: &str, field: &str) -> Message {
    Message::new("holdings")
        .subject(subject)
        .fields([field])
        .body("<HoldingsRequest/>")
}

/// Binds a call to one browser's session. Without that, the bank would answer for a browser that has
/// signed out as long as the same customer is signed in on any other.
pub(super) fn in_session(message: Message, user: Option<&SignedIn>) -> Message {
    message.session(user.and_then(SignedIn::session_reference).unwrap_or("none"))
}

/// The planner's call. A failure comes in words for the customer.
pub(super) fn pull(
    client: &Client,
    user: &SignedIn,
) -> Result<Vec<(String, Dollars)>, &'static str> {
    let failed = |error: &dyn std::error::Error| {
        tracing::warn!(%error, "the holdings were not pulled");
        "The bank did not give us your holdings. Please try again in a few minutes."
    };
    let request = in_session(request(user.subject(), "holdings"), Some(user));
    match client.call(user.partner(), &request) {
        Ok(reply) => read(reply.body().unwrap_or_default()).map_err(|error| failed(&error)),
        Err(error) if error.fault_code() == Some(FaultCode::NoSession) => {
            Err("Your session at the bank has ended. Go back to the bank to open a new one.")
        }
        Err(error) => Err(failed(&error)),
    }
}

fn read(portfolio: &str) -> Result<Vec<(String, Dollars)>, tessera_xml::Error> {
    let document = Document::parse(portfolio.as_bytes())?;
    let holdings = document.root().child("", "holdings")?.children();
    holdings
        .map(|holding| {
            let dollars: u32 = holding
                .required_attribute("dollars")?
                .parse()
                .map_err(|_| holding.invalid("not an amount"))?;
            Ok((
                holding.required_attribute("name")?.to_owned(),
                Dollars(dollars.into()),
            ))
        })
        .collect()
}
