//! The JSON forms of a user, a browser's headers, a local path and a reply for the browser.

use std::collections::BTreeMap;

use base64::prelude::*;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};
use sfi_issuer::{LocalPath, Reply, Request};

use crate::fault::{Code, Fault};

type Attributes = BTreeMap<String, Values>;

/// Optional fields may be `null`, which is how Java and .NET serialisers write them.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct User {
    id: String,
    session: String,
    signed_in_at: Timestamp,
    method: Option<String>,
    attributes: Option<Attributes>,
    offered: Option<Attributes>,
    evidence: Option<String>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "an attribute or a header is a string or an array of strings"
)]
enum Values {
    One(String),
    Many(Vec<String>),
}

/// Only these show that a request is a prefetch, an image or a frame, so they are not optional.
#[derive(Deserialize)]
pub(crate) struct Headers(BTreeMap<String, Values>);

impl Headers {
    pub(crate) fn add_to(self, request: Request) -> Request {
        pairs(Some(self.0)).fold(request, |request, (name, value)| {
            request.with_header(name, value)
        })
    }
}

impl TryFrom<User> for sfi_issuer::User {
    type Error = Fault;

    fn try_from(given: User) -> Result<Self, Fault> {
        require("user.id", &given.id)?;
        require("user.session", &given.session)?;
        let mut user = Self::new(given.id, given.session, given.signed_in_at);
        if let Some(method) = given.method {
            user = user.method(method);
        }
        if let Some(evidence) = given.evidence {
            let bytes = BASE64_STANDARD.decode(evidence);
            user = user.evidence(
                bytes.map_err(|_| Fault::new(Code::Invalid, "user.evidence is not base64"))?,
            );
        }
        let user =
            pairs(given.attributes).fold(user, |user, (name, value)| user.attribute(name, value));
        Ok(pairs(given.offered).fold(user, |user, (name, value)| user.offer(name, value)))
    }
}

fn pairs(attributes: Option<Attributes>) -> impl Iterator<Item = (String, String)> {
    attributes.into_iter().flatten().flat_map(|(name, values)| {
        let values = match values {
            Values::One(value) => vec![value],
            Values::Many(values) => values,
        };
        values.into_iter().map(move |value| (name.clone(), value))
    })
}

pub(crate) fn require(field: &str, value: &str) -> Result<(), Fault> {
    match value {
        "" => Err(Fault::new(Code::Invalid, format!("{field} is empty"))),
        _ => Ok(()),
    }
}

pub(crate) fn local_path(field: &str, text: &str) -> Result<LocalPath, Fault> {
    LocalPath::parse(text).ok_or_else(|| {
        Fault::new(
            Code::Invalid,
            format!("{field} is not a local path; it must begin with a single `/`"),
        )
    })
}

pub(crate) fn reply(reply: &Reply) -> Value {
    let headers: Vec<_> = reply
        .headers()
        .map(|(name, value)| json!({ "name": name, "value": value }))
        .collect();
    json!({ "status": reply.status(), "headers": headers, "body": reply.body() })
}
